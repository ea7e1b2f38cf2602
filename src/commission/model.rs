//! The beam model as trends across energy, with typical values where nothing was measured.

use std::collections::BTreeMap;

use super::optics::Envelope;
use super::trend::{Point, Trend};
use super::tuning::*;
use super::{Machine, Remarks};
use crate::physics::water;
use crate::report::html::number;

/// The beam of one nominal energy.
#[derive(Clone, Copy, Debug)]
pub struct Row {
    pub nominal_mev: f64,
    pub mean_mev: f64,
    /// The spectrum's sigma, in percent of the nominal energy.
    pub spread_percent: f64,
    pub protons_per_mu: f64,
    /// The second Gaussian's share of the protons.
    pub weight2: f64,
    /// For each Gaussian, along x and y.
    pub envelopes: [[Envelope; 2]; 2],
}

/// The last three are the members of an [`Envelope`], by Gaussian and axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Quantity {
    /// The mean less the nominal energy.
    Energy,
    Spread,
    Protons,
    Weight2,
    Size(usize, usize),
    Growth(usize, usize),
    Angle(usize, usize),
}

/// Such as "x" or "y, second Gaussian".
pub fn axis_name(gaussian: usize, axis: usize) -> String {
    ["x", "y"][axis].to_owned() + ["", ", second Gaussian"][gaussian]
}

impl Quantity {
    /// With its unit.
    fn name(self) -> String {
        match self {
            Self::Energy => "the mean less the nominal energy (MeV)".into(),
            Self::Spread => "the energy spread (%)".into(),
            Self::Protons => "the number of protons per MU".into(),
            Self::Weight2 => "the second Gaussian's weight".into(),
            Self::Size(gaussian, axis) => format!("sigma (mm; {})", axis_name(gaussian, axis)),
            Self::Growth(gaussian, axis) => format!("the growth of sigma (rad; {})", axis_name(gaussian, axis)),
            Self::Angle(gaussian, axis) => format!("the angular spread (rad; {})", axis_name(gaussian, axis)),
        }
    }

    /// How it typically goes with energy. Trends are of the ratio to this, which is nearly constant.
    fn scale(self, nominal_mev: f64) -> f64 {
        let sigma_mm = SIGMA_MM.hypot(SIGMA_MM_MEV / nominal_mev);
        match self {
            Self::Energy | Self::Weight2 => 1.0,
            Self::Spread => SPREAD_PERCENT,
            Self::Protons => PROTONS_PER_MU * water().stopping_mev_mm(100.0) / water().stopping_mev_mm(nominal_mev),
            Self::Size(..) => sigma_mm,
            Self::Growth(..) | Self::Angle(..) => sigma_mm / GROWTH_LENGTH_MM,
        }
    }
}

pub struct Model {
    /// Every one at which something was measured, rising.
    energies_mev: Vec<f64>,
    smooth: bool,
    trends: BTreeMap<Quantity, Trend>,
}

impl Model {
    /// Still with nothing but typical values.
    pub fn new(machine: &Machine) -> Self {
        let mut energies_mev: Vec<f64> = machine.depth_doses.iter().map(|curve| curve.nominal_mev).collect();
        energies_mev.extend(machine.spot_sizes.iter().map(|size| size.nominal_mev));
        energies_mev.extend(machine.outputs.iter().map(|output| output.nominal_mev));
        energies_mev.sort_by(f64::total_cmp);
        energies_mev.dedup();
        Self { energies_mev, smooth: machine.smooth, trends: BTreeMap::new() }
    }

    /// Takes a quantity from these points, by rising energy, if there are any.
    pub fn set(&mut self, quantity: Quantity, mut points: Vec<Point>) {
        for point in &mut points {
            let scale = quantity.scale(point.nominal_mev);
            [point.value, point.slack, point.tolerance] =
                [point.value, point.slack, point.tolerance].map(|x| x / scale);
        }
        if !points.is_empty() {
            self.trends.insert(quantity, Trend::new(&points, self.smooth));
        }
    }

    pub fn value(&self, quantity: Quantity, nominal_mev: f64) -> f64 {
        let typical = if matches!(quantity, Quantity::Energy | Quantity::Weight2) { 0.0 } else { 1.0 };
        quantity.scale(nominal_mev) * self.trends.get(&quantity).map_or(typical, |trend| trend.at(nominal_mev))
    }

    /// The energies and values that the measurements gave, before smoothing.
    pub fn measured(&self, quantity: Quantity) -> Vec<[f64; 2]> {
        let points = self.trends.get(&quantity).into_iter().flat_map(|trend| &trend.measured);
        points.map(|point| [point.nominal_mev, point.value * quantity.scale(point.nominal_mev)]).collect()
    }

    pub fn row(&self, nominal_mev: f64) -> Row {
        let value = |quantity| self.value(quantity, nominal_mev);
        let weight2 = value(Quantity::Weight2).max(0.0);
        let envelope = |gaussian, axis| Envelope {
            sigma_mm: value(Quantity::Size(gaussian, axis)),
            growth_rad: value(Quantity::Growth(gaussian, axis)),
            angle_rad: value(Quantity::Angle(gaussian, axis)).max(LEAST_ANGLE_RAD),
        };
        let second = usize::from(self.trends.contains_key(&Quantity::Size(1, 0)));
        Row {
            nominal_mev,
            mean_mev: nominal_mev + value(Quantity::Energy),
            spread_percent: value(Quantity::Spread).max(0.0),
            protons_per_mu: value(Quantity::Protons),
            weight2,
            envelopes: [0, second].map(|gaussian| [0, 1].map(|axis| envelope(gaussian, axis))),
        }
    }

    /// One for each measured energy, and more in the gaps between them.
    pub fn rows(&self) -> Vec<Row> {
        let mut energies_mev = vec![self.energies_mev[0]];
        for pair in self.energies_mev.windows(2) {
            let steps = ((pair[1] - pair[0]) / ROW_STEP_MEV).ceil();
            let between =
                |step: u32| (100.0 * (pair[0] + (pair[1] - pair[0]) * f64::from(step) / steps)).round() / 100.0;
            energies_mev.extend((1..steps as u32).map(between).chain([pair[1]]));
        }
        energies_mev.into_iter().map(|nominal_mev| self.row(nominal_mev)).collect()
    }

    pub fn span_mev(&self) -> [f64; 2] {
        [0, self.energies_mev.len() - 1].map(|index| self.energies_mev[index])
    }

    /// Names what was not measured, or not at all energies, and the outliers of each trend.
    pub fn remark(&self, remarks: &mut Remarks) {
        let typical = self.row(100.0);
        let energy = format!("the mean energy is the nominal one, and its spread is {SPREAD_PERCENT} %");
        let size = format!(
            "a spot is one round Gaussian, with a sigma of {:.1} mm at 100 MeV",
            typical.envelopes[0][0].sigma_mm
        );
        let output = format!("an MU is {PROTONS_PER_MU:e} protons at 100 MeV, so doses from MU are only relative");
        for (quantity, measurement, assumed) in [
            (Quantity::Energy, "depth dose", energy),
            (Quantity::Size(0, 0), "spot size", size),
            (Quantity::Protons, "output", output),
        ] {
            match self.trends.get(&quantity).map(Trend::span_mev) {
                None => remarks.assumed.push(format!("with no {measurement} measured, {assumed}")),
                Some([low, high]) if [low, high] != self.span_mev() => remarks.assumed.push(format!(
                    "the {measurement} was measured from {low} to {high} MeV only, and is extrapolated beyond"
                )),
                Some(_) => {}
            }
        }
        if self.span_mev()[1] > WARNED_ENERGY_MEV {
            remarks
                .warnings
                .push(format!("the nuclear data end at {WARNED_ENERGY_MEV} MeV, and are extrapolated above"));
        }
        for (quantity, trend) in &self.trends {
            for outlier in &trend.outliers {
                let nominal_mev = outlier.point.nominal_mev;
                let [found, expected] =
                    [outlier.point.value, outlier.expected].map(|value| number(value * quantity.scale(nominal_mev)));
                let fate = if outlier.replaced { "the model takes theirs" } else { "the model keeps it" };
                let name = quantity.name();
                let remark = format!("at {nominal_mev} MeV {name} is {found}, and the energies around give {expected}");
                remarks.outliers.push(format!("{remark}; {fate}"));
            }
        }
    }
}
