//! The lattice of a field's secondaries, its matter, and the rays through it.

use std::f64::consts::TAU;

use super::rings::Ring;
use super::tuning::*;
use crate::device::secondaries::{Direction, Face, HaloGrid, Lattice};
use crate::model::Field;
use crate::solver::beam_frame::{BeamPath, Extent, Frame, LayerSpread, Scene, Segment, peak_share};

/// Its multiples are spread most evenly between whole numbers.
const GOLDEN: f64 = 0.618_033_988_749_895;

/// A frame, and before it the range shifters and the air as further planes, which are uniform and score nothing.
pub struct Geometry<'a> {
    pub frame: Frame<'a>,
    pub upstream: Vec<Segment>,
    pub lattice: Lattice,
    pub bin_mm: f64,
    /// The least side of a dose voxel.
    pub voxel_mm: f64,
    /// The sigma by which the spots are widened in the shifters.
    pub shifter_blur_mm: f64,
    /// From the first shifter to the skin.
    gap_mm: f64,
    /// The lesser of the whole field's two sigmas.
    width_mm: f64,
    /// How much longer than in water the secondaries' paths are.
    stretch: f64,
    coarsening: Coarsening,
}

impl<'a> Geometry<'a> {
    /// `None` if the halo misses the medium's matter.
    pub fn new(scene: &Scene, field: &'a Field, beam_path: &BeamPath, coarsening: Coarsening) -> Option<Self> {
        let nozzle_range_mm = beam_path.most(|spread| spread.layer.top_range_mm() + spread.layer.upstream_mm);
        let (bin_mm, width_mm) = (nozzle_range_mm / RANGE_BINS, field_sigma_mm(beam_path));
        let (range_mm, length_mm) = (beam_path.most(|s| s.layer.range_mm()), beam_path.most(|s| s.length_mm));
        let gap_mm = field.slabs.iter().map(|slab| beam_path.start_mm - slab.start_mm).fold(0.0, f64::max);
        let shifter_blur_mm = SHIFTER_BLUR_RAD * gap_mm;
        let [footprint, reached] = extents(beam_path, shifter_blur_mm, gap_mm, MARGIN_SIGMAS);
        let extent = scene.within_matter(field, reached)?;

        let depths_mm = beam_path.start_mm..(beam_path.deepest_mm + OVERSHOOT * range_mm).min(beam_path.exit_mm);
        let thickest_mm = (MAX_PLANE_BINS * bin_mm).min(MAX_PLANE_MM).max(PLANE_BINS * bin_mm);
        let plane_mm = (coarsening.planes * (PLANE_BINS * bin_mm / peak_share(field)).min(thickest_mm))
            .max((depths_mm.end - depths_mm.start) / MAX_PLANES);
        let spot_mm = beam_path.least(|spread| spread.narrowest_mm);
        let mut cell_mm = (spot_mm / CELLS_PER_SPOT_SIGMA).max(width_mm / CELLS_PER_FIELD_SIGMA).min(MAX_CELL_MM);
        cell_mm *= coarsening.cells;
        loop {
            let frame = Frame::new(scene, field, extent, cell_mm, plane_mm)?.between(depths_mm.clone())?;
            let upstream = sliced(beam_path.upstream_to(scene, field, frame.start_mm), SHIFTER_PLANE_BINS * bin_mm);
            let lattice = lattice(&frame, upstream.len(), footprint);
            if frame.cells() <= MAX_CELLS && lattice.sources() <= MAX_SOURCES {
                let voxel_mm = scene.problem.dose_grid.spacing_mm.into_iter().fold(f64::MAX, f64::min);
                let stretch = (length_mm / range_mm).max(1.0);
                let geometry = Self {
                    frame,
                    upstream,
                    lattice,
                    bin_mm,
                    voxel_mm,
                    shifter_blur_mm,
                    gap_mm,
                    width_mm,
                    stretch,
                    coarsening,
                };
                return (lattice.footprint_len() > 0).then_some(geometry);
            }
            cell_mm *= CELL_GROWTH;
        }
    }

    /// The depth of a plane's upstream face.
    pub fn depth_mm(&self, plane: usize) -> f64 {
        self.upstream
            .get(plane)
            .map_or_else(|| self.frame.depth_mm(plane - self.upstream.len()), |slice| slice.start_mm)
    }

    pub fn grid(&self, faces: Vec<Face>, slowing: Vec<f32>) -> HaloGrid<'a> {
        HaloGrid {
            frame: Frame { rays: self.frame.rays.map(|rays| rays.min(RAYS)), ..self.frame.clone() },
            upstream: self.upstream.iter().map(|slice| slice.material.scaled(slice.length_mm)).collect(),
            bin_mm: self.bin_mm,
            faces,
            slowing,
        }
    }

    /// The first cell and the lattice of the window that a beamlet needs; `None` if it misses the frame.
    pub fn window(&self, beamlet: &BeamPath) -> Option<([usize; 2], Lattice)> {
        beamlet.layers.first()?;
        let [footprint, reached] = extents(beamlet, self.shifter_blur_mm, self.gap_mm, BEAMLET_MARGIN_SIGMAS);
        let cells = [0, 1].map(|a| self.frame.cells_over(a, reached[a]));
        let (corner, shape) = ([0, 1].map(|a| cells[a].start - 1), [0, 1].map(|a| cells[a].len() + 2));
        let lattice = lattice(&self.frame.window(corner, shape), self.upstream.len(), footprint);
        (lattice.footprint_len() > 0).then_some((corner, lattice))
    }

    /// Where a beamlet's halo is too bright to be read sparsely.
    pub fn core(&self, beamlet: &BeamPath) -> Extent {
        extents(beamlet, self.shifter_blur_mm, self.gap_mm, CORE_SIGMAS)[0]
    }

    /// The rays of the ring with this number. A narrow field needs more of them than a wide one.
    pub fn directions(&self, number: usize, ring: &Ring) -> impl Iterator<Item = Direction> {
        // What a shifter sends out at wide angles misses the lattice.
        let (gap_mm, half_mm) =
            (self.frame.start_mm - self.depth_mm(0), self.frame.cell_mm[0] * self.frame.shape[0] as f64 / 2.0);
        let from_shifter_mm = Some(gap_mm * ring.polar_rad.tan()).filter(|&aside_mm| aside_mm < half_mm).unwrap_or(0.0);
        let circle_mm = TAU * (ring.aside_bins() * self.bin_mm * self.stretch).max(from_shifter_mm);
        let wanted = (circle_mm / (self.coarsening.rays * RAY_GAP_SIGMAS * self.width_mm)).ceil() as usize;
        let count = wanted.clamp(AZIMUTHS[0], AZIMUTHS[1]);
        (0..count).map(move |i| {
            let azimuth = TAU * (i as f64 + GOLDEN * number as f64) / count as f64;
            let phase = ((i as f64 + (0.5 + GOLDEN * number as f64).fract()) / count as f64) as f32;
            self.direction(ring.polar_rad, azimuth, phase, 1.0 / count as f32)
        })
    }

    fn direction(&self, polar_rad: f64, azimuth: f64, phase: f32, share: f32) -> Direction {
        let (backward, slopes) = (polar_rad.cos() < 0.0, [azimuth.cos(), azimuth.sin()].map(|s| s * polar_rad.tan()));
        // Directions that began alike would all change cells in the same planes.
        let mut at = [1.0, 2.0].map(|axis| (axis * GOLDEN * 7.0 * azimuth).fract());
        let offsets = (0..self.lattice.planes).map(|plane| {
            let (near_mm, far_mm) = (self.depth_mm(plane), self.depth_mm(plane + 1));
            let scale = self.frame.field.magnification(far_mm);
            let cells = [0, 1].map(|a| slopes[a] * (far_mm - near_mm) / (scale[a] * self.frame.cell_mm[a]));
            let place = |part: f64| [0, 1].map(|a| (at[a] + part * cells[a]).floor() as i32);
            let ([x0, y0], [x, y]) = (place(f64::from(backward)), place(0.5));
            at = [0, 1].map(|a| at[a] + cells[a]);
            [x0, y0, x, y]
        });
        Direction { offsets: offsets.collect(), backward, slant: polar_rad.cos().abs().recip() as f32, share, phase }
    }
}

/// The lesser of the standard deviations of all protons' places, along the two axes.
fn field_sigma_mm(beam_path: &BeamPath) -> f64 {
    let moment = |a: usize, power: i32| {
        beam_path.mean(|spread| {
            let spots = spread.layer.spots.iter();
            spots.map(|(position, protons)| protons * position[a].powi(power)).sum::<f64>() / spread.layer.protons()
        })
    };
    let [x, y] = [0, 1].map(|a| (moment(a, 2) - moment(a, 1).powi(2)).max(0.0));
    x.min(y).sqrt().hypot(beam_path.mean(|spread| spread.narrowest_mm))
}

/// Cuts the shifters into slices of at most `water_mm`, and leaves out the air before the first.
fn sliced(upstream: Vec<Segment>, water_mm: f64) -> Vec<Segment> {
    let mut slices: Vec<Segment> = Vec::new();
    for segment in upstream.into_iter().skip_while(|segment| !segment.is_matter()) {
        let count = (segment.length_mm * f64::from(segment.material.stopping) / water_mm).ceil().max(1.0);
        let length_mm = segment.length_mm / count;
        let slice = |i: usize| Segment { start_mm: segment.start_mm + i as f64 * length_mm, length_mm, ..segment };
        slices.extend((0..count as usize).map(slice));
    }
    slices
}

/// Where secondaries are made, within so many `sigmas` of the spots, and how far they are followed.
fn extents(beam_path: &BeamPath, shifter_blur_mm: f64, gap_mm: f64, sigmas: f64) -> [Extent; 2] {
    let width_mm = field_sigma_mm(beam_path);
    let sigma_mm = |spread: &LayerSpread| spread.drifted_mm.hypot(spread.scattered_mm.max(shifter_blur_mm));
    let fluence = |spread: &LayerSpread| spread.layer.protons() / (sigma_mm(spread).powi(2) + width_mm.powi(2));
    let highest = beam_path.most(fluence);
    // A faint layer falls as low as the others do at their margin, but sooner.
    let margin_mm =
        |s: &LayerSpread| (sigmas.powi(2) + 2.0 * (fluence(s) / highest).ln()).max(0.0).sqrt() * sigma_mm(s);
    let reach_mm = REACH * (beam_path.most(|s| s.layer.range_mm().max(s.length_mm)) + gap_mm / 2.0);
    [beam_path.extent(margin_mm), beam_path.extent(|spread| reach_mm.hypot(margin_mm(spread)))]
}

fn lattice(frame: &Frame, upstream_planes: usize, footprint: Extent) -> Lattice {
    let cells = [0, 1].map(|a| frame.cells_over(a, footprint[a]));
    let (corner, footprint) = ([0, 1].map(|a| cells[a].start), [0, 1].map(|a| cells[a].len()));
    Lattice { cells: frame.shape, planes: upstream_planes + frame.planes, corner, footprint }
}
