//! Beams: spots, and the fields that they are grouped in.

use serde::Serialize;

use super::Composition;

/// The spread of a spot in position and angle along one lateral axis, in one plane.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Optics {
    pub sigma_mm: f64,
    pub divergence_rad: f64,
    /// Between position and angle; positive where the spot is widening.
    pub correlation: f64,
}

impl Optics {
    /// A spot that keeps its size in vacuum.
    pub fn parallel(sigma_mm: f64) -> Self {
        Self { sigma_mm, divergence_rad: 0.0, correlation: 0.0 }
    }

    /// The covariance of position and angle, in mm rad.
    pub fn covariance(&self) -> f64 {
        self.correlation * self.sigma_mm * self.divergence_rad
    }

    /// The same spot after `distance_mm` of vacuum; a negative distance goes upstream.
    pub fn drifted(&self, distance_mm: f64) -> Self {
        let covariance = self.covariance() + distance_mm * self.divergence_rad.powi(2);
        let variance = self.sigma_mm.powi(2) + distance_mm * (self.covariance() + covariance);
        let sigma_mm = variance.max(0.0).sqrt();
        let scale = sigma_mm * self.divergence_rad;
        let correlation = if scale > 0.0 { (covariance / scale).clamp(-1.0, 1.0) } else { 0.0 };
        Self { sigma_mm, divergence_rad: self.divergence_rad, correlation }
    }
}

/// One Gaussian of a spot's lateral profile.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Gaussian {
    /// Its share of the spot's protons.
    pub weight: f64,
    /// Along the field's first two axes, as a drift through vacuum would give in the reference plane.
    pub optics: [Optics; 2],
}

/// A pencil beam.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Spot {
    /// The mean kinetic energy at the source or nozzle.
    pub energy_mev: f64,
    /// The standard deviation of its Gaussian spectrum; may be zero.
    pub energy_sigma_mev: f64,
    /// Where its axis crosses the reference plane, along the field's first two axes.
    pub position_mm: [f64; 2],
    /// One or two Gaussians whose weights sum to one.
    pub profile: Vec<Gaussian>,
    pub protons: f64,
}

/// A range shifter: a plate across the whole field, upstream of the patient.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Slab {
    /// Its upstream face, along the beam from the reference plane.
    pub start_mm: f64,
    pub thickness_mm: f64,
    pub composition: Composition,
    pub density_g_cm3: f64,
}

/// A block, a pair of jaws or a bank of leaves: a plate with openings, upstream of the patient.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Aperture {
    /// Its upstream face, along the beam from the reference plane.
    pub start_mm: f64,
    pub thickness_mm: f64,
    pub composition: Composition,
    pub density_g_cm3: f64,
    /// Polygons in the plane of its upstream face, at their real size there, along the field's first two axes.
    /// They may run either way round, touch and overlap: what lies in any of them is inside.
    pub outlines: Vec<Vec<[f64; 2]>>,
    /// Whether the inside is matter and all else is open, as for a shielding block. Otherwise only the inside is open.
    pub shields: bool,
    /// Whether its walls aim at the virtual sources. Otherwise they are parallel to the field's axis.
    pub divergent: bool,
}

impl Aperture {
    /// The outline of a rectangle, from its least and greatest coordinates along each axis.
    pub fn rectangle([left, right]: [f64; 2], [low, high]: [f64; 2]) -> Vec<[f64; 2]> {
        vec![[left, low], [right, low], [right, high], [left, high]]
    }
}

/// Spots that share a direction, or that fan out from one pair of virtual sources.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Field {
    pub name: String,
    /// The point where the field's axis crosses the reference plane: for a plan, the isocentre.
    pub origin_mm: [f64; 3],
    /// Orthonormal, of either handedness: the two lateral axes, then the direction of travel.
    pub axes: [[f64; 3]; 3],
    /// From the reference plane back to the virtual source of each lateral axis; infinite if parallel.
    pub source_distance_mm: [f64; 2],
    /// Where the protons leave the nozzle and enter air, along the beam from the reference plane
    /// (so negative). Without it they arrive through vacuum from far upstream.
    pub nozzle_mm: Option<f64>,
    /// Whether the air between the nozzle and the medium scatters the protons; not where the optics hold that
    /// already, as those of MCsquare's beam models do. It slows them either way.
    pub air_scatters: bool,
    /// In the order that the protons meet them.
    pub slabs: Vec<Slab>,
    /// In any order. A proton must pass them all.
    pub apertures: Vec<Aperture>,
    pub spots: Vec<Spot>,
    /// If the spots have been given other protons than the plan's, what they were before; else empty.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub planned_spots: Vec<Spot>,
}

impl Default for Field {
    /// Parallel, along z through the origin, from vacuum, with no spots.
    fn default() -> Self {
        Self {
            name: String::new(),
            origin_mm: [0.0; 3],
            axes: [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]],
            source_distance_mm: [f64::INFINITY; 2],
            nozzle_mm: None,
            air_scatters: true,
            slabs: Vec::new(),
            apertures: Vec::new(),
            spots: Vec::new(),
            planned_spots: Vec::new(),
        }
    }
}

impl Field {
    /// The width of the fan at `depth_mm` over its width in the reference plane.
    pub fn magnification(&self, depth_mm: f64) -> [f64; 2] {
        self.source_distance_mm.map(|distance| 1.0 + depth_mm / distance)
    }

    /// The point at `depth_mm` on the line that crosses the reference plane at `position_mm`.
    #[inline]
    pub fn point_mm(&self, position_mm: [f64; 2], depth_mm: f64) -> [f64; 3] {
        let scale = self.magnification(depth_mm);
        let local = [position_mm[0] * scale[0], position_mm[1] * scale[1], depth_mm];
        std::array::from_fn(|a| self.origin_mm[a] + (0..3).map(|b| local[b] * self.axes[b][a]).sum::<f64>())
    }

    /// The kinetic energy that all spots bring.
    pub fn energy_mev(&self) -> f64 {
        let energy = |spot: &Spot| spot.protons * spot.energy_mev * spot.profile.iter().map(|g| g.weight).sum::<f64>();
        self.spots.iter().map(energy).sum()
    }

    /// The same geometry with other spots.
    pub fn with_spots(&self, spots: Vec<Spot>) -> Self {
        Self {
            name: self.name.clone(),
            slabs: self.slabs.clone(),
            apertures: self.apertures.clone(),
            spots,
            planned_spots: Vec::new(),
            ..*self
        }
    }
}
