//! `lowbeam compare`.

mod conversion;
mod remarks;
mod source;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};

use remarks::Remarks;
use serde_json::{Value, json};
use source::Source;

use super::print;
use crate::analysis::{self, Comparison, Criteria, DepthAxis, Options};
use crate::formats::dicom::dose::meaning::Kind;
use crate::report::{DifferenceReport, difference_page, figure_rows};
use crate::{Error, Result};

#[derive(clap::Args)]
pub struct Args {
    /// A result folder, or a .npy, MetaImage, NIfTI, NRRD or RT Dose file
    #[arg(value_name = "A")]
    result: PathBuf,
    /// The reference, in any of the same forms
    #[arg(value_name = "B")]
    reference: PathBuf,
    /// Print the figures as JSON
    #[arg(long)]
    json: bool,
    /// Also write a page that shows the differences
    #[arg(long, value_name = "FILE.html", value_parser = page_name)]
    page: Option<PathBuf>,
    /// What to take from a result folder, and what a file without a label holds
    #[arg(long)]
    quantity: Option<Kind>,
    /// The direction of the depth curve and the range [default: the first beam's, or +z]
    #[arg(long, value_name = "+x|-x|+y|-y|+z|-z", allow_hyphen_values = true, value_parser = depth_axis)]
    axis: Option<DepthAxis>,
    /// Leave out of every figure the voxels that are light in this image of densities in g/cm³
    #[arg(long, value_name = "FILE")]
    density: Option<PathBuf>,
    /// The density at or below which a voxel is left out
    #[arg(long, default_value = "0.1", value_name = "G_CM3", requires = "density", value_parser = within(0.0, 25.0))]
    min_density: f64,
    /// The plan's number of fractions, where one side is one fraction and the other all
    #[arg(long, value_name = "N", conflicts_with = "scale", value_parser = clap::value_parser!(u32).range(1..=1000))]
    fractions: Option<u32>,
    /// Multiply A by this, in place of the conversions for RBE and fractions
    #[arg(long, value_name = "FACTOR", value_parser = within(1e-20, 1e20))]
    scale: Option<f64>,
    /// Move A by this much
    #[arg(long, num_args = 3, value_names = ["X", "Y", "Z"], allow_negative_numbers = true, value_parser = within(-1e5, 1e5))]
    shift_mm: Option<Vec<f64>>,
    /// The size of the box that a bare .npy array fills [default: the other side's]
    #[arg(long, num_args = 3, value_names = ["X", "Y", "Z"], value_parser = within(1e-3, 1e5))]
    size_mm: Option<Vec<f64>>,

    /// The dose criterion, in percent of the reference's maximum
    #[arg(long, help_heading = "Gamma", default_value = "2", value_name = "PERCENT", value_parser = within(0.01, 100.0))]
    dose_percent: f64,
    /// The distance criterion
    #[arg(long, help_heading = "Gamma", default_value = "2", value_name = "MM", value_parser = within(0.01, 20.0))]
    distance_mm: f64,
    /// Leave out voxels of the reference below this percentage of its maximum
    #[arg(long, help_heading = "Gamma", default_value = "10", value_name = "PERCENT", value_parser = within(0.0, 100.0))]
    threshold_percent: f64,
    /// Take the dose criterion of each voxel's own reference value
    #[arg(long, help_heading = "Gamma")]
    local: bool,
}

type Parsed<T> = std::result::Result<T, String>;

fn within(low: f64, high: f64) -> impl Fn(&str) -> Parsed<f64> + Clone {
    move |text| {
        let number = text.trim().parse().ok().filter(|number| (low..=high).contains(number));
        number.ok_or_else(|| format!("a number from {low:?} to {high:?} is needed"))
    }
}

fn depth_axis(text: &str) -> Parsed<DepthAxis> {
    let name = text.strip_prefix(['+', '-']).unwrap_or(text);
    let axis = ["x", "y", "z"].iter().position(|axis| name.eq_ignore_ascii_case(axis));
    Ok(DepthAxis { axis: axis.ok_or("x, y or z is needed, with or without a sign")?, reversed: text.starts_with('-') })
}

/// The ending keeps a slip from overwriting a dose file.
fn page_name(text: &str) -> Parsed<PathBuf> {
    let ending = Path::new(text).extension().unwrap_or_default().to_ascii_lowercase();
    if ending == "html" || ending == "htm" { Ok(text.into()) } else { Err("the name must end in .html".into()) }
}

pub fn run(args: &Args) -> Result<()> {
    output(args).map(|text| print(&text))
}

/// Compares, writes the page if it is asked for, and returns what is to be printed.
fn output(args: &Args) -> Result<String> {
    let mut remarks = Remarks::default();
    let mut sources = Source::read_pair([&args.result, &args.reference], args.quantity)?;
    let kind = conversion::shared_kind(&sources, args.quantity, &mut remarks)?;
    let factor = conversion::factor(&sources, kind, args.scale, args.fractions, &mut remarks)?;
    source::place(&mut sources, args.size_mm.as_deref(), &mut remarks)?;
    if let Some(shift_mm) = &args.shift_mm {
        sources[0].volume.grid.origin_mm.iter_mut().zip(shift_mm).for_each(|(origin, shift)| *origin += shift);
        remarks.notes.push(format!("A was moved by {shift_mm:?} mm"));
    }
    let density = args.density.as_deref().map(Source::read_density).transpose()?;
    if density.is_some() {
        remarks.notes.push(format!("voxels of {} g/cm³ or less were left out", args.min_density));
    }
    let direction = sources.iter().find_map(|source| source.direction);
    let options = Options {
        criteria: Criteria {
            dose_percent: args.dose_percent,
            distance_mm: args.distance_mm,
            threshold_percent: args.threshold_percent,
            local: args.local,
        },
        depth: args.axis.or(direction.map(DepthAxis::nearest)).unwrap_or(DepthAxis::Z),
        mask: density.as_ref().map(|density| (density, args.min_density)),
    };

    let descriptions = sources.each_ref().map(Source::description);
    let quantity = conversion::name_and_unit(kind, &sources, args.scale.is_some());
    let labelled = sources.iter().all(|source| source.meaning.is_complete());
    let [result, reference] = sources;
    let comparison = analysis::compare(&result.into_field(kind, factor)?, reference.into_field(kind, 1.0)?, &options)?;
    warn(&comparison, labelled, &mut remarks.warnings);

    if let Some(path) = &args.page {
        let page = difference_page(&DifferenceReport {
            descriptions: descriptions.each_ref().map(String::as_str),
            quantity,
            comparison: &comparison,
            notes: &remarks.notes,
            warnings: &remarks.warnings,
        });
        std::fs::write(path, page).map_err(|cause| Error::io(path, cause))?;
    }
    if args.json {
        return Ok(format!("{:#}", as_json(&comparison, kind, factor, &remarks)));
    }
    let mut lines = vec![
        format!("A: {}, {}", args.result.display(), descriptions[0]),
        format!("B: {}, {}\n", args.reference.display(), descriptions[1]),
    ];
    lines.extend(
        figure_rows(&comparison).iter().map(|[name, value, meaning]| format!("{name:<9}{value:>9}   {meaning}")),
    );
    lines.extend(remarks.notes.iter().map(|note| format!("note: {note}")));
    lines.extend(remarks.warnings.iter().map(|warning| format!("warning: {warning}")));
    Ok(lines.join("\n"))
}

fn warn(comparison: &Comparison, labelled: bool, warnings: &mut Vec<String>) {
    for (side, percent) in ["A", "B"].iter().zip(comparison.outside_percent).filter(|&(_, percent)| percent > 1.0) {
        warnings.push(format!("{percent:.1} % of {side}'s total lies outside the other grid and is in no figure"));
    }
    if comparison.gamma.voxels_outside > 0 {
        let count = comparison.gamma.voxels_outside;
        warnings.push(format!("gamma leaves out {count} voxels of B above the threshold that A's grid does not reach"));
    }
    if !labelled && comparison.figures.mean.abs() > 6.0 {
        warnings.push(format!(
            "A is {:.3} times B in the high region, and a file does not say all of what it holds; \
             if they differ in RBE, fractions or protons, give --scale",
            1.0 + comparison.figures.mean / 100.0
        ));
    }
}

fn as_json(comparison: &Comparison, kind: Kind, factor: f64, remarks: &Remarks) -> Value {
    let figures = &comparison.figures;
    json!({
        "format_version": 1,
        "quantity": kind.to_string(),
        "scale": factor,
        "energy": figures.energy,
        "mean": figures.mean,
        "max": figures.max,
        "p95": figures.p95,
        "negative": figures.negative,
        "depth": figures.depth,
        "axis": comparison.depth.to_string(),
        "range_difference_mm": comparison.range_difference_mm(),
        "ranges_mm": comparison.ranges_mm,
        "gamma": comparison.gamma.summary(),
        "grid": comparison.grid,
        "notes": remarks.notes,
        "warnings": remarks.warnings,
    })
}
