//! How far the delivered spots are from the planned ones.

use serde::Serialize;

use super::PlannedSpot;

/// Spots were delivered in the plan's order if [`IN_ORDER_SHARE`] of them are this close to their planned places,
/// once a shift of the whole layer is taken out. It is above a machine's errors and below the spacing of spots.
const IN_ORDER_MM: f64 = 1.5;
const IN_ORDER_SHARE: f64 = 0.8;

/// What the treatment records say of one beam, against its plan.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Deviations {
    /// The plan's number for the beam.
    pub beam: i32,
    /// How many fractions the records cover. The delivered metersets are their mean.
    pub fractions: usize,
    /// Of the metersets: `MU` or `protons`.
    pub unit: &'static str,
    pub planned_meterset: f64,
    pub delivered_meterset: f64,
    /// How often the beam stopped before its end.
    pub interruptions: usize,
    pub planned_spots: usize,
    /// Planned spots that got nothing.
    pub missed_spots: usize,
    /// Delivered minus planned position along the gantry's X and Y, weighted by meterset.
    pub mean_shift_mm: [f64; 2],
    /// Of the distance from the planned position, weighted by meterset.
    pub rms_shift_mm: f64,
    pub largest_shift_mm: f64,
    /// The nominal energy of the layer that holds that spot.
    pub largest_shift_energy_mev: f64,
    /// Delivered against planned meterset, over the spots that got any.
    pub rms_meterset_percent: f64,
    /// The one furthest from zero, with its sign.
    pub largest_meterset_percent: f64,
}

/// Gathers the delivered spots of one beam, each matched with a planned one.
pub(in crate::formats) struct Comparison<'a> {
    /// The spots of each control point, those of no weight too.
    planned: Vec<&'a [PlannedSpot]>,
    /// The meterset that each of them got.
    received: Vec<Vec<f64>>,
    /// Each delivered spot, and how far it is from its planned place.
    shifts_mm: Vec<(PlannedSpot, [f64; 2])>,
}

impl<'a> Comparison<'a> {
    pub fn new(planned: Vec<&'a [PlannedSpot]>) -> Self {
        let received = planned.iter().map(|spots| vec![0.0; spots.len()]).collect();
        Self { planned, received, shifts_mm: Vec::new() }
    }

    /// Adds spots of a control point that has planned ones. `places` are their places among those, if they are known.
    pub fn add(&mut self, point: usize, delivered: &[PlannedSpot], places: Option<&[usize]>) {
        let planned = self.planned[point];
        let places = places.map(<[_]>::to_vec).or_else(|| in_order(planned, delivered));
        let places = places.unwrap_or_else(|| delivered.iter().map(|spot| nearest(planned, spot)).collect());
        for (spot, place) in delivered.iter().zip(places).filter(|(spot, _)| spot.meterset > 0.0) {
            self.received[point][place] += spot.meterset;
            self.shifts_mm.push((*spot, shift_mm(spot, &planned[place])));
        }
    }

    /// Fills in what `known` leaves open: all but the beam, the fractions, the unit and the interruptions.
    pub fn finish(self, known: Deviations) -> Deviations {
        let pairs = self.planned.iter().copied().flatten().zip(self.received.iter().flatten());
        let pairs: Vec<(f64, f64)> =
            pairs.map(|(spot, &got)| (spot.meterset, got)).filter(|pair| pair.0 > 0.0).collect();
        let percents: Vec<f64> =
            pairs.iter().filter(|pair| pair.1 > 0.0).map(|(planned, got)| 100.0 * (got / planned - 1.0)).collect();
        let delivered_meterset = self.shifts_mm.iter().fold(0.0, |sum, (spot, _)| sum + spot.meterset);
        let mean = |of: &dyn Fn([f64; 2]) -> f64| {
            self.shifts_mm.iter().fold(0.0, |sum, (spot, shift)| sum + spot.meterset / delivered_meterset * of(*shift))
        };
        let largest = self.shifts_mm.iter().max_by(|a, b| length(a.1).total_cmp(&length(b.1)));
        Deviations {
            planned_meterset: pairs.iter().map(|pair| pair.0).sum(),
            delivered_meterset,
            planned_spots: pairs.len(),
            missed_spots: pairs.len() - percents.len(),
            mean_shift_mm: [mean(&|shift| shift[0]), mean(&|shift| shift[1])],
            rms_shift_mm: mean(&|shift| length(shift).powi(2)).sqrt(),
            largest_shift_mm: largest.map_or(0.0, |(_, shift)| length(*shift)),
            largest_shift_energy_mev: largest.map_or(0.0, |(spot, _)| spot.nominal_mev),
            rms_meterset_percent: percents.iter().fold(0.0, |sum, x| sum + x * x / percents.len() as f64).sqrt(),
            largest_meterset_percent: percents.into_iter().max_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(0.0),
            ..known
        }
    }
}

fn shift_mm(delivered: &PlannedSpot, planned: &PlannedSpot) -> [f64; 2] {
    [0, 1].map(|a| delivered.position_mm[a] - planned.position_mm[a])
}

fn length([x, y]: [f64; 2]) -> f64 {
    (x * x + y * y).sqrt()
}

/// The planned places, if the spots follow the plan's order: from any spot on, as after an interruption, and round
/// again, as in repainting. Unlike the nearest place, this is right for a layer that is shifted by any amount.
fn in_order(planned: &[PlannedSpot], delivered: &[PlannedSpot]) -> Option<Vec<usize>> {
    let is_whole = delivered.len() == planned.len();
    let order: Vec<usize> = (0..planned.len()).filter(|&i| is_whole || planned[i].meterset > 0.0).collect();
    let places = |first: usize| order.iter().copied().cycle().skip(first).take(delivered.len());
    let shifts = |first: usize| {
        let given = delivered.iter().zip(places(first)).filter(|(spot, _)| spot.meterset > 0.0);
        given.map(|(spot, place)| shift_mm(spot, &planned[place]))
    };
    let starts = 0..if delivered.len() == order.len() { 1 } else { order.len() };
    let (_, first) = starts.map(|i| (shifts(i).map(length).sum::<f64>(), i)).min_by(|a, b| a.0.total_cmp(&b.0))?;
    let median = |a: usize| {
        let mut values: Vec<f64> = shifts(first).map(|shift| shift[a]).collect();
        values.sort_by(f64::total_cmp);
        values.get(values.len() / 2).copied()
    };
    let [x, y] = [median(0)?, median(1)?];
    let close = shifts(first).filter(|shift| length([shift[0] - x, shift[1] - y]) <= IN_ORDER_MM).count();
    (close as f64 >= IN_ORDER_SHARE * shifts(first).count() as f64).then(|| places(first).collect())
}

fn nearest(planned: &[PlannedSpot], spot: &PlannedSpot) -> usize {
    let weighted = planned.iter().enumerate().filter(|(_, planned)| planned.meterset > 0.0);
    let distances = weighted.map(|(place, planned)| (length(shift_mm(spot, planned)), place));
    distances.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(0, |(_, place)| place)
}
