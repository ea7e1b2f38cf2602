//! How two files are brought to the same terms.

use super::remarks::Remarks;
use super::source::Source;
use crate::case::setup::rbe::CLINICAL_RBE as RBE;
use crate::formats::dicom::dose::meaning::{Kind, Meaning};
use crate::{Error, Result};

/// What both sides hold; an error if they hold different things.
pub fn shared_kind(sources: &[Source; 2], asked: Option<Kind>, remarks: &mut Remarks) -> Result<Kind> {
    let stated = asked.or(sources.iter().find_map(|source| source.meaning.kind));
    let kind = stated.unwrap_or(if sources.iter().all(|source| source.placed) { Kind::Dose } else { Kind::Energy });
    if sources.iter().any(|source| source.meaning.kind.is_some_and(|own| own != kind)) {
        let [a, b] = sources.each_ref().map(|source| format!("{} holds {}", source.path.display(), source.meaning));
        let asked = asked.map_or(String::new(), |kind| format!(", with --quantity {kind}"));
        return Err(Error::input(format!(
            "{a} and {b}{asked}; name files of one quantity, or a result folder, which has several"
        )));
    }
    for (side, _) in ["A", "B"].iter().zip(sources).filter(|(_, s)| s.meaning.kind.is_none() && asked.is_none()) {
        remarks.notes.push(format!("{side} has no label and was taken as {kind}; --quantity says otherwise"));
    }
    Ok(kind)
}

/// What A is multiplied by to be in B's terms.
pub fn factor(
    sources: &[Source; 2],
    kind: Kind,
    scale: Option<f64>,
    fractions: Option<u32>,
    remarks: &mut Remarks,
) -> Result<f64> {
    let [a, b] = sources.each_ref().map(|source| &source.meaning);
    if a.water.zip(b.water).is_some_and(|(a, b)| a != b) {
        remarks.warnings.push(format!("A is {a} and B is {b}; water and the medium differ most in bone and air"));
    }
    if a.one_beam != b.one_beam && sources.iter().all(|source| source.beams != Some(1)) {
        let side = if a.one_beam { "A" } else { "B" };
        remarks.warnings.push(format!("only {side} is the dose of one beam; output.per_beam gives a file for each"));
    }
    if sources[0].frame.as_ref().zip(sources[1].frame.as_ref()).is_some_and(|(a, b)| a != b) {
        remarks.warnings.push("A and B are in different frames of reference, so their positions may not match".into());
    }
    if let Some(scale) = scale {
        remarks.notes.push(format!("A was multiplied by {scale}, and nothing else was converted"));
        return Ok(scale);
    }
    if let Some(source) = sources.iter().find(|source| source.meaning.relative) {
        let message = "DoseUnits is not GY; give the factor that takes A to B's unit with --scale";
        return Err(Error::input(message).at(source.path.display()));
    }
    let rbe = if kind == Kind::Dose { rbe_factor(a, b, remarks) } else { 1.0 };
    Ok(rbe * fraction_factor(sources, fractions, remarks)?)
}

fn rbe_factor(a: &Meaning, b: &Meaning, remarks: &mut Remarks) -> f64 {
    if a.variable_rbe != b.variable_rbe {
        let side = if a.variable_rbe { "A" } else { "B" };
        remarks.warnings.push(format!("only {side} is weighted by a variable RBE, which no factor converts"));
        return 1.0;
    }
    let (factor, note) = match (a.weighted, b.weighted) {
        (Some(false), Some(true)) => (RBE, format!("A was multiplied by an RBE of {RBE}, as B is RBE-weighted")),
        (Some(true), Some(false)) => (1.0 / RBE, format!("A was divided by an RBE of {RBE}, as B is physical")),
        (Some(weighted), None) | (None, Some(weighted)) => {
            let dose = if weighted { "RBE-weighted" } else { "physical" };
            (1.0, format!("only one side says so, but both were taken as {dose} dose; --scale converts A"))
        }
        _ => return 1.0,
    };
    remarks.notes.push(note);
    factor
}

fn fraction_factor(sources: &[Source; 2], asked: Option<u32>, remarks: &mut Remarks) -> Result<f64> {
    let [a, b] = sources.each_ref().map(|source| source.meaning.all_fractions);
    if (a == Some(true)) == (b == Some(true)) {
        return match asked {
            Some(_) => Err(Error::input("--fractions needs one side to be an RT Dose for all fractions; use --scale")),
            None => Ok(1.0),
        };
    }
    let (whole, part, stated) = if a == Some(true) { ("A", "B", b) } else { ("B", "A", a) };
    let Some(count) = asked.or(stated.and(sources.iter().find_map(|source| source.fractions))) else {
        if stated.is_some() {
            let message =
                format!("{whole} is for all fractions and {part} for one; give their number with --fractions");
            return Err(Error::input(message));
        }
        remarks
            .notes
            .push(format!("{whole} is for all fractions, and {part} was taken to be too; --fractions converts"));
        return Ok(1.0);
    };
    let (verb, factor) =
        if whole == "B" { ("multiplied", f64::from(count)) } else { ("divided", 1.0 / f64::from(count)) };
    if count > 1 {
        remarks.notes.push(format!("A was {verb} by {count}, as {whole} is for all fractions and {part} for one"));
    }
    Ok(factor)
}

/// Of the values as they are compared, which are in B's terms.
pub fn name_and_unit(kind: Kind, [a, b]: &[Source; 2], scaled: bool) -> [&'static str; 2] {
    match kind {
        Kind::Energy => ["Energy", "MeV/mm³"],
        Kind::Letd => ["LETd", "keV/µm"],
        Kind::Biology => ["Value", ""],
        Kind::Density => ["Density", "g/cm³"],
        Kind::Dose if b.meaning.relative => ["Dose", "relative"],
        Kind::Dose if b.meaning.weighted.or(a.meaning.weighted.filter(|_| !scaled)) == Some(true) => {
            ["Dose", "Gy(RBE)"]
        }
        Kind::Dose => ["Dose", "Gy"],
    }
}
