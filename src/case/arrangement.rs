//! A caller's own order and weights for the spots of a plan.

use super::limits::within;
use super::{Case, Setup, beams};
use crate::{Error, Result};

#[derive(Clone, Debug)]
pub struct Arrangement {
    /// For each spot of the case, its number in the plan.
    order: Vec<usize>,
    /// For each spot of the case, what its protons in the plan are multiplied by.
    weights: Vec<f64>,
}

impl Arrangement {
    pub fn new(order: Vec<usize>, weights: Vec<f64>) -> Result<Self> {
        let mut sorted = order.clone();
        sorted.sort_unstable();
        if !sorted.into_iter().eq(0..weights.len()) {
            return Err(Error::input("the order of the spots must name each once, and each needs one weight"));
        }
        for (spot, &weight) in weights.iter().enumerate() {
            within(&format!("the weight of spot {spot}"), weight, 0.0..=1e18)?;
        }
        Ok(Self { order, weights })
    }

    /// Sets the case up with the plan's own spots, and then arranges them. Protons that the case sets go before the
    /// weights.
    pub fn resolve(&self, case: &Case, set_up: impl Fn(&Case) -> Result<Setup>) -> Result<Setup> {
        let mut setup = set_up(&Case { protons: None, ..case.clone() })?;
        if setup.places.len() != self.order.len() {
            let (given, count) = (self.order.len(), setup.places.len());
            return Err(Error::input(format!("{given} spots are arranged, and the plan has {count}")));
        }
        setup.places = self.order.iter().map(|&spot| setup.places[spot]).collect();
        let fields = &mut setup.problem.fields;
        let planned = setup.places.iter().map(|place| fields[place.field].spots[place.spot].protons);
        let weighted = || planned.zip(&self.weights).map(|(protons, weight)| protons * weight).collect();
        let protons: Vec<f64> = case.protons.clone().unwrap_or_else(weighted);
        beams::reweight(fields, &setup.places, &protons)?;
        if protons.iter().all(|&count| count == 0.0) {
            return Err(Error::input("there are no protons: every spot has a weight of zero"));
        }
        setup.reweighted = case.protons.is_some();
        Ok(setup)
    }
}
