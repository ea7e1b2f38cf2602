//! One march as the host plans it: the narrow or the wide Gaussians of a field, or of a bundle of its beamlets.

use std::ops::Range;

use super::entrance::{Entered, first_state};
use super::resolution::{Purpose, Resolution, extent};
use super::tuning::*;
use crate::Result;
use crate::device::depth::{Cone, March, Ranges, Step, Tiles};
use crate::model::{Accuracy, Field};
use crate::solver::beam_frame::{BeamPath, Frame, Layer, Scene, split};

/// Beams that are marched together: a whole field, or some of its spots one by one.
pub struct Bundle<'a> {
    pub field: &'a Field,
    /// Each with its number among all that are solved together.
    pub beams: Vec<(usize, Field)>,
    /// For the narrow Gaussians and for the wide ones.
    pub purposes: [Purpose<'a>; 2],
}

/// One beam's spots in a part, and their own layers along the part's path.
pub struct Tile {
    pub beam: usize,
    pub spots: Field,
    pub path: BeamPath,
}

pub struct Part<'a> {
    pub path: BeamPath,
    pub resolution: Resolution<'a>,
    /// Whether it has the wide Gaussians.
    pub is_wide: bool,
    pub tiles: Vec<Tile>,
    windows: Tiles,
}

/// A bundle's marches, and the spots that reach none of them, with their beams.
#[derive(Default)]
pub struct Parts<'a> {
    pub parts: Vec<Part<'a>>,
    pub missed: Vec<(usize, Field)>,
}

impl<'a> Bundle<'a> {
    pub fn whole(beam: usize, field: &'a Field) -> Self {
        Self { field, beams: vec![(beam, field.clone())], purposes: [Purpose::Field; 2] }
    }

    /// For a field with other protons than planned, the cells that each part would have had.
    fn planned_cells_mm(&self, scene: &Scene) -> [Option<f64>; 2] {
        if self.field.planned_spots.is_empty() || matches!(self.purposes[0], Purpose::Beamlets(Some(_))) {
            return [None; 2];
        }
        let planned = self.field.with_spots(self.field.planned_spots.clone());
        let parts = Bundle::whole(0, &planned).parts(scene).parts;
        [false, true]
            .map(|wide| parts.iter().find(|part| part.is_wide == wide).map(|part| part.resolution.wanted_cell_mm))
    }

    pub fn parts(&self, scene: &Scene) -> Parts<'a> {
        let (mut kinds, planned_cells_mm) = ([Vec::new(), Vec::new()], self.planned_cells_mm(scene));
        for (beam, spots) in &self.beams {
            let pieces = kinds.iter_mut().zip(split(spots)).filter(|(_, piece)| !piece.spots.is_empty());
            pieces.for_each(|(kind, piece)| kind.push((*beam, piece)));
        }
        let (energy_mev, mut parts) =
            (self.beams.iter().map(|(_, spots)| spots.energy_mev()).sum::<f64>(), Parts::default());
        for (kind, pieces) in kinds.into_iter().enumerate().filter(|(_, pieces)| !pieces.is_empty()) {
            let all = self.field.with_spots(pieces.iter().flat_map(|(_, piece)| piece.spots.clone()).collect());
            let planned = BeamPath::new(scene, &all).and_then(|path| {
                let (part, purpose) = ((&all, all.energy_mev() / energy_mev), self.purposes[kind]);
                Some((Resolution::new(scene, self.field, part, &path, purpose, planned_cells_mm[kind])?, path))
            });
            match planned {
                Some((resolution, path)) => parts.add(scene, resolution, path, kind == 1, pieces),
                None => parts.missed.extend(pieces),
            }
        }
        parts
    }
}

impl<'a> Parts<'a> {
    /// Gives each piece a window of the frame. All are as large as the largest.
    fn add(
        &mut self,
        scene: &Scene,
        resolution: Resolution<'a>,
        path: BeamPath,
        is_wide: bool,
        pieces: Vec<(usize, Field)>,
    ) {
        let (frame, is_alone) = (&resolution.frame, pieces.len() == 1);
        let (mut tiles, mut reached) = (Vec::new(), Vec::<[Range<usize>; 2]>::new());
        for (beam, spots) in pieces {
            let own = path.with_spots_of(scene, &spots);
            let extent = if is_alone { [[f64::MIN, f64::MAX]; 2] } else { extent(&own, &resolution.level) };
            let cells = [0, 1].map(|a| frame.cells_over(a, extent[a]));
            if cells.iter().any(Range::is_empty) {
                self.missed.push((beam, spots));
            } else {
                tiles.push(Tile { beam, spots, path: own });
                reached.push(cells);
            }
        }
        let shape = [0, 1].map(|a| reached.iter().map(|cells| cells[a].len()).max().unwrap_or(0) + 2);
        let corner = |cells: &[Range<usize>; 2]| {
            [0, 1]
                .map(|a| ((cells[a].start + cells[a].end).saturating_sub(shape[a]) / 2).min(frame.shape[a] - shape[a]))
        };
        let windows = Tiles { shape, corners: reached.iter().map(corner).collect() };
        if !tiles.is_empty() {
            self.parts.push(Part { path, resolution, is_wide, tiles, windows });
        }
    }
}

impl<'a> Part<'a> {
    /// A tile's window of the frame.
    pub fn frame(&self, tile: usize) -> Frame<'a> {
        self.resolution.frame.window(self.windows.corners[tile], self.windows.shape)
    }

    /// The rows that fill a cell's room at the expected columns.
    fn expected_rows(&self) -> usize {
        (self.resolution.rows as f64 * if self.tiles.len() > 1 { BUNDLE_ROOM } else { 1.0 }) as usize
    }

    fn expected_columns(scene: &Scene) -> usize {
        EXPECTED_COLUMNS[usize::from(scene.problem.settings.accuracy == Accuracy::Fine)]
    }

    /// An estimate of the memory of its state, and of its scores.
    pub fn bytes(&self, scene: &Scene) -> [u64; 2] {
        let steps = &self.resolution.spacing.steps[..self.resolution.expected_steps(&self.path)];
        let planes = steps.iter().map(|step| if step.behind { 2 } else { step.planes.len() + 1 }).sum::<usize>();
        [self.expected_rows() * Self::expected_columns(scene), 4 * planes]
            .map(|len| (4 * len * self.windows.all_cells()) as u64)
    }

    /// What a device needs to make this march.
    pub fn march(&self, scene: &Scene) -> Result<(March<'_>, Entered)> {
        let (resolution, physics) = (&self.resolution, scene.problem.physics);
        let Resolution { ref frame, ref spacing, ref beam, angular_order, azimuthal_order, cone_rad, .. } = *resolution;
        let cone =
            Cone::new(angular_order, azimuthal_order, cone_rad, physics.scattering, LAW_RANGE_SHARE * beam.range_mm)?;
        let held_mm = (HELD_RANGE_SHARE * beam.range_mm).min(HELD_RANGE_MM);
        let ranges = Ranges::new(spacing.row_mm, resolution.top_mm, held_mm, physics.nuclear);

        let upstream = self.path.upstream_to(scene, frame.field, frame.start_mm);
        let layers = |(index, tile): (usize, &Tile)| {
            (self.frame(index), Layer::all(scene, &tile.spots, &upstream, frame.start_mm))
        };
        let tiles: Vec<_> = self.tiles.iter().enumerate().map(layers).collect();
        let (first, entered) = first_state(&tiles, resolution, &cone, &ranges);
        let finest_rad = move |step: usize, range_mm: f64| {
            self.path.finest_angle_rad(resolution.middle_mm(step), range_mm, spacing.cell_mm) / spacing.sharpness
        };
        let march = March {
            frame: frame.clone(),
            tiles: Tiles { shape: self.windows.shape, corners: self.windows.corners.clone() },
            steps: (0..spacing.steps.len()).map(|index| self.step(index)).collect(),
            cone,
            ranges,
            first,
            fluence: self.fluence(entered.unit),
            finest_rad: Box::new(finest_rad),
            augmentation: spacing.augmentation,
            max_rank: resolution.max_rank,
            faint: resolution.level.faint,
            expected_rows: self.expected_rows(),
            expected_columns: Self::expected_columns(scene),
            expected_steps: resolution.expected_steps(&self.path),
        };
        Ok((march, entered))
    }

    fn step(&self, index: usize) -> Step {
        let (resolution, frame) = (&self.resolution, &self.resolution.frame);
        let (step, here_mm, next_mm) =
            (&resolution.spacing.steps[index], resolution.middle_mm(index), resolution.middle_mm(index + 1));
        let [here, next] = [here_mm, next_mm].map(|depth_mm| frame.field.magnification(depth_mm));
        let share = (step.weighted_mm / resolution.beam.range_mm / TOLERANCE_RANGE_SHARE).min(1.0);
        Step {
            planes: step.planes.clone(),
            behind: step.behind,
            // Protons matter little once they have left for the air.
            tolerance: resolution.part_tolerance() * share * if step.behind { BEHIND_TOLERANCE } else { 1.0 },
            drift: DRIFT_WEIGHT * (next_mm - here_mm) / resolution.beam.sigma_mm,
            cells_per_slope: [0, 1].map(|a| (next_mm - here_mm) / (here[a] * next[a] * frame.cell_mm[a])),
            magnification: here[0] * here[1],
        }
    }

    /// [`March::fluence`].
    fn fluence(&self, unit: f64) -> Vec<f32> {
        let (frame, [width, height]) = (&self.resolution.frame, self.windows.shape);
        let [mut painted, mut fluence] = [1e-10, 0.0].map(|least| vec![least; frame.cells()]);
        for spread in &self.path.layers {
            spread.layer.paint(frame, [spread.drifted_mm.hypot(spread.scattered_mm); 2], 1.0 / unit, &mut painted);
        }
        for [x, y] in &self.windows.corners {
            for first in (y + 1..y + height - 1).map(|y| y * frame.shape[0] + x + 1) {
                fluence[first..][..width - 2].copy_from_slice(&painted[first..][..width - 2]);
            }
        }
        fluence
    }
}
