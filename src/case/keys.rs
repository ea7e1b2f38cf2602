//! From text to keys: parsing, overrides, and messages for keys that are not understood.

use serde::de::DeserializeOwned;
use toml::{Table, Value};

use crate::formats::text::quoted;
use crate::{Error, Result};

/// Keys whose value is one of a few fixed words.
const WORDS: &[&str] =
    &["scattering", "method", "scheme", "accuracy", "formats", "rbe", "dose_to", "calibration_quantity"];
/// Keys whose value is text that may look like a number.
const LABELS: &[&str] = &[
    "series",
    "id",
    "name",
    "preset",
    "material",
    "path",
    "beam_model",
    "calibration",
    "structure",
    "setting",
    "delivered",
];
/// Keys that hold a list, where one entry may stand alone.
const LISTS: &[&str] = &[
    "beam",
    "box",
    "formats",
    "range_shifter",
    "override",
    "scenario",
    "aperture",
    "limit",
    "tissue",
    "gantry_deg",
    "couch_deg",
];

pub fn parse(text: &str) -> Result<Table> {
    // Text pasted from a page or a word processor has other spaces and quotes.
    let plain = || text.replace('\u{a0}', " ").replace(['“', '”'], "\"").parse::<Table>();
    let table = text.parse::<Table>().or_else(|error| plain().or(Err(error))).map_err(|error| {
        let before = text.get(..error.span().map_or(0, |span| span.start)).unwrap_or_default();
        let number = before.matches('\n').count();
        let line = text.lines().nth(number).unwrap_or_default().trim();
        let hint = if line.contains('\\') { "; write paths with / or in single quotes" } else { "" };
        Error::input(format!("line {}, {}, is not valid TOML: {}{hint}", number + 1, quoted(line), error.message()))
    })?;
    tidy_table(table, false)
}

/// Puts keys and fixed words in lower case, and lone entries in lists. Where `named`, the keys are the user's own.
fn tidy_table(table: Table, named: bool) -> Result<Table> {
    let mut tidied = Table::new();
    for (key, value) in table {
        let key = key.to_lowercase();
        let value = tidy(if named { "" } else { &key }, value)?;
        if tidied.insert(key.clone(), value).is_some() {
            return Err(Error::input(format!("the key {} is given twice, in different letter case", quoted(&key))));
        }
    }
    Ok(tidied)
}

fn tidy(key: &str, value: Value) -> Result<Value> {
    match value {
        Value::Array(entries) => entries.into_iter().map(|entry| tidy_entry(key, entry)).collect::<Result<_>>(),
        lone if LISTS.contains(&key) => Ok(vec![tidy_entry(key, lone)?]),
        other => return tidy_entry(key, other),
    }
    .map(Value::Array)
}

fn tidy_entry(key: &str, value: Value) -> Result<Value> {
    Ok(match value {
        Value::Table(table) => Value::Table(tidy_table(table, key == "materials")?),
        Value::String(word) if WORDS.contains(&key) => Value::String(word.trim().to_lowercase().replace('_', "-")),
        Value::Integer(number) if LABELS.contains(&key) => Value::String(number.to_string()),
        Value::Float(number) if key == "setting" => Value::String(format!("{number:?}")),
        other => other,
    })
}

/// Sets `key`, such as `solver.method` or `beam[1].protons`. A list without an index means all of its entries.
pub fn set(table: &mut Table, key: &str, text: &str) -> Result<()> {
    let key = key.trim().to_lowercase().replace('[', ".").replace(']', "");
    let path: Vec<&str> = key.split('.').collect();
    if path.contains(&"") || path.len() > 8 {
        return Err(Error::input("not a key; write it like solver.method or beam[0].energy_mev"));
    }
    let (text, last) = (text.trim(), path[path.len() - 1]);
    let value = match text.parse::<Value>() {
        Ok(value) if value.is_str() || !LABELS.contains(&last) => value,
        _ if last == "formats" => {
            Value::Array(text.trim_matches(['[', ']']).split(',').map(|word| word.into()).collect())
        }
        _ => text.to_lowercase().parse().ok().filter(|_| !LABELS.contains(&last)).map_or(text.into(), Value::Boolean),
    };
    let mut root = Value::Table(table.clone());
    assign(&mut root, &path, &value)?;
    if let Value::Table(changed) = root {
        *table = tidy_table(changed, false)?;
    }
    Ok(())
}

fn assign(place: &mut Value, path: &[&str], value: &Value) -> Result<()> {
    let [step, rest @ ..] = path else {
        *place = value.clone();
        return Ok(());
    };
    match (place, step.parse::<usize>()) {
        (Value::Array(entries), Ok(index)) => {
            let count = entries.len();
            let missing = || Error::input(format!("there is no entry {index}: the list has {count}, counted from 0"));
            assign(entries.get_mut(index).ok_or_else(missing)?, rest, value)
        }
        (Value::Array(entries), Err(_)) if !entries.is_empty() => {
            entries.iter_mut().try_for_each(|entry| assign(entry, path, value))
        }
        (Value::Table(table), _) => {
            // These two are alternatives, so that one replaces the other.
            match *step {
                "hu" => drop(table.remove("material")),
                "material" => drop(table.remove("hu")),
                _ => (),
            }
            let listed = LISTS.contains(step) && rest.first().is_some_and(|next| next.parse::<usize>().is_ok());
            let empty = || if listed { Value::Array(vec![Table::new().into()]) } else { Table::new().into() };
            assign(table.entry(*step).or_insert_with(empty), rest, value)
        }
        _ => Err(Error::input(format!("what comes before {} is a value, and has no parts", quoted(step)))),
    }
}

pub fn interpret<T: DeserializeOwned>(table: &Table) -> Result<T> {
    if let Some(version) = table.get("format_version").and_then(Value::as_integer).filter(|&version| version != 1) {
        return Err(Error::input(format!("format_version is {version}, and this lowbeam reads 1; update lowbeam")));
    }
    serde_path_to_error::deserialize(table.clone()).map_err(|error| {
        let message = Error::input(explain(error.inner().message()));
        if error.path().iter().next().is_none() { message } else { message.at(error.path()) }
    })
}

/// Serde's message, in a physicist's words. It puts each name that it mentions in backticks.
fn explain(message: &str) -> String {
    let names: Vec<&str> = message.split('`').skip(1).step_by(2).collect();
    match names.as_slice() {
        [given, known @ ..] if message.starts_with("unknown field") => format!("unknown key{}", suggest(given, known)),
        [given, known @ ..] if message.starts_with("unknown variant") => {
            format!("unknown value {}{}", quoted(given), suggest(given, known))
        }
        [key] if message.starts_with("missing field") => format!("the key {key} is missing"),
        _ => [
            ("expected f64", "expected a number"),
            ("expected usize", "expected a whole number, not negative"),
            ("expected u32", "expected a whole number"),
            ("expected a boolean", "expected true or false"),
            ("expected a map", "expected a table"),
            ("invalid type: unit variant", "found another type"),
            ("invalid type:", "found"),
            ("invalid value:", "found"),
        ]
        .iter()
        .fold(message.to_owned(), |message, (theirs, ours)| message.replace(theirs, ours)),
    }
}

/// The end of a message about an unknown name: the nearest known one, and all of them.
pub fn suggest(given: &str, known: &[&str]) -> String {
    let given: String = given.to_lowercase().chars().take(100).collect();
    let scores = known.iter().map(|name| (strsim::jaro_winkler(&given, &name.to_lowercase()), name));
    match scores.max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((score, name)) if score > 0.7 => format!("; did you mean {name}? Known here: {}", known.join(", ")),
        Some(_) => format!("; known here: {}", known.join(", ")),
        None => String::new(),
    }
}
