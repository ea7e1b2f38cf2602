//! The tables that are compiled in. Each file's header names its source.

pub const ELEMENT_STOPPING: &str = include_str!("../../assets/physics/stopping_elements.csv");
pub const MATERIAL_STOPPING: &str = include_str!("../../assets/physics/stopping_materials.csv");
pub const SCHNEIDER: &str = include_str!("../../assets/physics/schneider_2000.csv");

fn lines(table: &str) -> impl Iterator<Item = &str> {
    table.lines().filter(|line| !line.starts_with('#'))
}

fn number(text: &str) -> f64 {
    text.parse().expect("the compiled-in tables hold numbers")
}

/// The rows below the column names.
pub fn rows(table: &str) -> Vec<Vec<f64>> {
    lines(table).skip(1).map(|line| line.split(',').map(number).collect()).collect()
}

pub fn column(table: &str, name: &str) -> Vec<f64> {
    let index = lines(table).next().and_then(|names| names.split(',').position(|n| n == name));
    let index = index.expect("the compiled-in table has this column");
    lines(table).skip(1).filter_map(|line| line.split(',').nth(index)).map(number).collect()
}
