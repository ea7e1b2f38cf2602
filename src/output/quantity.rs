//! The arrays on the dose grid that a case asks for.

use crate::case::Setup;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantity {
    Energy,
    Dose,
    DoseToWater,
    Letd,
    LetdInWater,
    Uncollided,
    Collided,
}

impl Quantity {
    pub fn all(setup: &Setup) -> Vec<Self> {
        let wanted = &setup.problem.wanted;
        let mut all = vec![Self::Energy, Self::Dose];
        all.extend(wanted.dose_to_water.then_some(Self::DoseToWater));
        all.extend(wanted.letd.then_some([Self::Letd, Self::LetdInWater]).into_iter().flatten());
        all.extend(wanted.uncollided.then_some([Self::Uncollided, Self::Collided]).into_iter().flatten());
        all
    }

    /// The name of its files, without their ending.
    pub fn name(self, _: &Setup) -> String {
        match self {
            Self::Energy => "energy",
            Self::Dose => "dose",
            Self::DoseToWater => "dose_water",
            Self::Letd => "letd",
            Self::LetdInWater => "letd_water",
            Self::Uncollided => "energy_uncollided",
            Self::Collided => "energy_collided",
        }
        .into()
    }
}
