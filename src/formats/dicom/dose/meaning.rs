//! What a dose file's values are, from the tags of an RT Dose or the label of an image.

use std::fmt;

use crate::formats::dicom;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Kind {
    Energy,
    Dose,
    Letd,
    #[value(skip)]
    Density,
    /// An RBE or an α/β.
    #[value(skip)]
    Biology,
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

/// `None` is what the file does not say.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Meaning {
    pub kind: Option<Kind>,
    pub weighted: Option<bool>,
    /// By one of the models, so that no factor gives the physical dose.
    pub variable_rbe: bool,
    /// Otherwise to, or in, the medium.
    pub water: Option<bool>,
    pub all_fractions: Option<bool>,
    pub one_beam: bool,
    /// In no unit.
    pub relative: bool,
}

impl Meaning {
    /// From free text such as "physical dose to medium, Gy".
    pub fn of_label(label: &str) -> Self {
        let label = label.to_lowercase();
        let has = |word: &str| label.split(|c: char| !c.is_alphabetic()).any(|other| other == word);
        let either = |yes: bool, no: bool| (yes != no).then_some(yes);
        let kinds = [
            (Kind::Letd, has("let") || has("letd")),
            (Kind::Biology, label.starts_with("relative biological") || label.starts_with("alpha/beta")),
            (Kind::Dose, has("dose") || has("gy")),
            (Kind::Energy, has("energy")),
            (Kind::Density, has("density")),
        ];
        Self {
            kind: kinds.into_iter().find(|&(_, named)| named).map(|(kind, _)| kind),
            weighted: either(has("rbe") || has("effective"), has("physical")),
            variable_rbe: label.split("gy(rbe ").skip(1).any(|rest| rest.starts_with(char::is_alphabetic)),
            water: either(["to water", "in water"].iter().any(|words| label.contains(words)), has("medium")),
            all_fractions: either(label.contains("all fractions"), label.contains("one fraction")),
            one_beam: label.starts_with("beam "),
            relative: false,
        }
    }

    pub fn of_rt_dose(dose: &dicom::Dose) -> Self {
        let all_fractions = match dose.summation.as_str() {
            "PLAN" | "MULTI_PLAN" | "FRACTION" | "BEAM" => Some(true),
            other => other.ends_with("_SESSION").then_some(false),
        };
        let comment = Self::of_label(dose.comment.as_deref().unwrap_or_default());
        Self {
            kind: Some(Kind::Dose),
            weighted: Some(dose.effective),
            variable_rbe: dose.effective && comment.variable_rbe,
            water: dose.to_water.or(comment.water),
            all_fractions,
            one_beam: dose.summation.starts_with("BEAM"),
            relative: !dose.in_gray,
        }
    }

    /// Whether nothing that scales the values is left to a guess.
    pub fn is_complete(&self) -> bool {
        self.kind.is_some_and(|kind| kind != Kind::Dose || (self.weighted.is_some() && self.all_fractions.is_some()))
    }
}

/// Made of fixed words alone, since a file's own label might name a patient.
impl fmt::Display for Meaning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let pick = |known: Option<bool>, yes, no| known.map_or("", |known| if known { yes } else { no });
        match self.kind {
            None => f.write_str("unlabelled values"),
            Some(Kind::Energy) => f.write_str("deposited energy"),
            Some(Kind::Density) => f.write_str("density"),
            Some(Kind::Biology) => f.write_str("an RBE or α/β"),
            Some(Kind::Letd) => write!(f, "LETd{}", pick(self.water, " in water", " in the medium")),
            Some(Kind::Dose) => write!(
                f,
                "{}{}dose{}{}{}",
                if self.relative { "relative " } else { "" },
                if self.variable_rbe {
                    "variable-RBE-weighted "
                } else {
                    pick(self.weighted, "RBE-weighted ", "physical ")
                },
                pick(self.water, " to water", " to medium"),
                if self.one_beam { " of one beam" } else { "" },
                pick(self.all_fractions, " for all fractions", " for one fraction"),
            ),
        }
    }
}
