//! Depth doses and output, simulated as they were measured.
//!
//! The beam goes the way that a run's does: a BDL's text and a spot list, read into fields. So whatever a run does
//! between the nozzle and the water, the fit allows for.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use super::bragg::Simulated;
use super::depth::Ranges;
use super::model::Row;
use super::tuning::*;
use super::{Machine, library};
use crate::formats::beam_model::BeamModel;
use crate::formats::measurements::Output;
use crate::formats::plan::Delivery;
use crate::formats::spot_list;
use crate::model::{Grid, Material, Medium, Physics, Problem, Scattering, Settings, Wanted};
use crate::output::gray_per_mev;
use crate::physics::WATER;
use crate::{Device, DeviceKind, Observer, Progress, Result, solver};

pub struct Simulator<'a, 'b> {
    pub machine: &'a Machine,
    devices: &'b [Device],
    observer: Observer<'b>,
    /// The work that is done and all of it, in about the time of one depth dose.
    done: AtomicUsize,
    work: usize,
    warnings: Mutex<BTreeSet<String>>,
}

/// A block of water, centred on the beam's axis.
struct Water {
    surface_upstream_mm: f64,
    /// Along each lateral axis.
    voxels: usize,
    voxel_mm: f64,
    planes: usize,
    plane_mm: f64,
}

impl Water {
    /// A beam from gantry 0° runs along y, and is scanned along x and z. The isocentre is the origin.
    fn grid(&self) -> Grid {
        let side_mm = -(self.voxels as f64) * self.voxel_mm / 2.0;
        Grid::from_corner(
            [side_mm, -self.surface_upstream_mm, side_mm],
            [self.voxel_mm, self.plane_mm, self.voxel_mm],
            [self.voxels, self.planes, self.voxels],
        )
    }

    /// In each plane, the mean of `doses` over a round chamber on the axis.
    fn readings(&self, doses: &[f64], diameter_mm: f64) -> Vec<f64> {
        const SAMPLES: usize = 16;
        let (grid, samples) = (self.grid(), self.voxels * SAMPLES);
        let off_axis_mm = |sample: usize| (sample as f64 + 0.5 - samples as f64 / 2.0) * self.voxel_mm / SAMPLES as f64;
        let mut cover = vec![0.0; self.voxels.pow(2)];
        for (x, z) in (0..samples).flat_map(|x| (0..samples).map(move |z| (x, z))) {
            let is_inside = off_axis_mm(x).powi(2) + off_axis_mm(z).powi(2) < diameter_mm.powi(2) / 4.0;
            cover[x / SAMPLES + z / SAMPLES * self.voxels] += f64::from(u8::from(is_inside));
        }
        let (mut readings, area) = (vec![0.0; self.planes], cover.iter().sum::<f64>());
        for (index, dose) in doses.iter().enumerate() {
            let [x, plane, z] = grid.voxel(index);
            readings[plane] += dose * cover[x + z * self.voxels] / area;
        }
        readings
    }
}

impl<'a, 'b> Simulator<'a, 'b> {
    pub fn new(machine: &'a Machine, devices: &'b [Device], observer: Observer<'b>) -> Self {
        let work = 3 * machine.depth_doses.len() + machine.outputs.len();
        Self { machine, devices, observer, done: AtomicUsize::new(0), work, warnings: Mutex::default() }
    }

    /// What the solver warned of.
    pub fn into_warnings(self) -> BTreeSet<String> {
        self.warnings.into_inner().unwrap_or_else(PoisonError::into_inner)
    }

    /// Does `task` for every item, side by side on a CPU. Each counts as so much `work`.
    pub fn each<'i, I: Sync, T: Send>(
        &self,
        items: &'i [I],
        work: usize,
        task: impl Fn(&'i I) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let counted = |item| task(item).inspect(|_| _ = self.done.fetch_add(work, Ordering::Relaxed));
        if self.devices.iter().all(|device| device.info().kind == DeviceKind::Cpu) {
            items.par_iter().with_max_len(1).map(counted).collect()
        } else {
            items.iter().map(counted).collect()
        }
    }

    /// The dose in Gy from one proton in each of the spots at these positions.
    fn doses(&self, row: &Row, spots_mm: &[[f64; 2]], water: &Water) -> Result<Vec<f64>> {
        let mut warnings = Vec::new();
        let model = BeamModel::parse(&library::text(self.machine, &[*row], &[]))?;
        let spots: String = spots_mm.iter().map(|[x, y]| format!("{},{x},{y},1,0,0,0\n", row.nominal_mev)).collect();
        let header = "energy_mev,x_mm,y_mm,protons,isocenter_x_mm,isocenter_y_mm,isocenter_z_mm";
        let fields =
            spot_list::parse(&format!("{header}\n{spots}"))?.fields(&model, &Delivery::default(), &mut warnings)?;
        let grid = water.grid();
        let materials = vec![Material { composition: 0, density_g_cm3: 1.0 }];
        let problem = Problem {
            medium: Medium { grid, compositions: vec![WATER], materials, voxels: vec![0; grid.voxel_count()] },
            fields,
            physics: Physics { scattering: Scattering::default(), nuclear: true },
            settings: Settings::default(),
            dose_grid: grid,
            wanted: Wanted::default(),
        };
        solver::check(&problem)?;
        let fraction = || self.done.load(Ordering::Relaxed) as f64 / self.work as f64;
        let solution =
            solver::solve(&problem, self.devices, &|_| (self.observer)(Progress { fraction: fraction(), rank: 0 }))?;
        let named = warnings.iter().chain(&solution.warnings).map(|text| format!("at {} MeV: {text}", row.nominal_mev));
        self.warnings.lock().unwrap_or_else(PoisonError::into_inner).extend(named);
        Ok(solution.energy_mev.iter().map(|&energy_mev| f64::from(energy_mev) * gray_per_mev(&grid)).collect())
    }

    /// What the chamber reads along one spot, in any unit.
    pub fn depth_dose(&self, row: &Row) -> Result<Simulated> {
        let (tank, ranges) = (self.machine.depth_tank, Ranges::of(row));
        let sigma_mm = ranges.variance_mm2.sqrt();
        let (voxel_mm, plane_mm) = (tank.chamber_diameter_mm / VOXELS_PER_CHAMBER, sigma_mm / PLANES_PER_SIGMA);
        let water = Water {
            surface_upstream_mm: tank.surface_upstream_mm,
            voxels: VOXELS_PER_CHAMBER as usize + 2 * (BESIDE_CHAMBER_MM / voxel_mm).ceil() as usize,
            voxel_mm,
            planes: ((ranges.mean_mm + TANK_SIGMAS * sigma_mm) / plane_mm).ceil() as usize,
            plane_mm,
        };
        let doses = self.doses(row, &[[0.0; 2]], &water)?;
        Ok(Simulated::new(plane_mm, water.readings(&doses, tank.chamber_diameter_mm)))
    }

    /// The chamber's dose in Gy, if each spot of the square has one proton.
    pub fn output(&self, row: &Row, output: &Output) -> Result<f64> {
        let (tank, across) = (self.machine.output_tank, output.spots_across);
        let place_mm = |spot: usize| (spot as f64 - (across - 1) as f64 / 2.0) * output.spacing_mm;
        let spots_mm: Vec<_> = (0..across.pow(2)).map(|spot| [spot % across, spot / across].map(place_mm)).collect();
        let width_mm = (2.0 * place_mm(across - 1)).max(tank.chamber_diameter_mm) + 2.0 * BESIDE_FIELD_MM;
        let water = Water {
            surface_upstream_mm: output.surface_upstream_mm.unwrap_or(tank.surface_upstream_mm),
            voxels: OUTPUT_VOXELS,
            voxel_mm: width_mm / OUTPUT_VOXELS as f64,
            planes: ((output.depth_mm + BEHIND_CHAMBER_MM) / OUTPUT_PLANE_MM).ceil() as usize,
            plane_mm: OUTPUT_PLANE_MM,
        };
        let readings = water.readings(&self.doses(row, &spots_mm, &water)?, tank.chamber_diameter_mm);
        Ok(Simulated::new(water.plane_mm, readings).at(output.depth_mm))
    }
}
