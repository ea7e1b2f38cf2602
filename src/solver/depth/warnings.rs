//! What a march cannot vouch for.

use super::resolution::Resolution;
use super::tuning::*;
use crate::model::Accuracy;
use crate::solver::beam_frame::{BeamPath, LayerSpread};

/// `excess` is the most that the rank limit cut off in a step, over what the tolerance allows.
pub fn of_march(resolution: &Resolution, beam_path: &BeamPath, excess: f64) -> Vec<String> {
    let found = [of_grids(resolution), of_beam(resolution, beam_path), of_rank(resolution, excess)];
    let name = &resolution.frame.field.name;
    found.concat().into_iter().map(|text| format!("{name}: {text}")).chain(of_settings(resolution)).collect()
}

fn of_grids(resolution: &Resolution) -> Vec<String> {
    let (spacing, wanted_mm, mut found) = (&resolution.spacing, resolution.wanted_cell_mm, Vec::new());
    if spacing.blurred {
        found.push(format!(
            "its ranges differ so much that the shallowest Bragg peaks are blurred by {:.1} mm; \
             run the lowest energies as a case of their own",
            spacing.row_mm
        ));
    }
    if spacing.cell_mm > BLURRED_CELL_RATIO * wanted_mm {
        found.push(format!(
            "to fit in memory its lateral cells are {:.2} mm, where the accuracy asks for {wanted_mm:.2} mm; \
             penumbras and edges are blurred",
            spacing.cell_mm
        ));
    }
    found
}

fn of_beam(resolution: &Resolution, beam_path: &BeamPath) -> Vec<String> {
    let (field, start_mm, mut found) = (resolution.frame.field, beam_path.start_mm, Vec::new());
    let series_error = |spread: &LayerSpread| {
        resolution.series_order(&spread.layer.optics(field, start_mm), spread.layer.range_mm()).1
    };
    // The errors of a faint part make less of the dose.
    let allowance = resolution.coarsening.powi(2);
    if beam_path.mean(series_error) > allowance * WARNED_SERIES_ERROR {
        found.push(
            "its spots spread or converge so fast that their width at depth may be off by several percent".into(),
        );
    }
    if beam_path.mean(|spread| spread.divergence_rad(field, start_mm)) > resolution.coarsening * WARNED_DIVERGENCE_RAD {
        found.push(format!(
            "its protons enter with angles over {WARNED_DIVERGENCE_RAD} rad, and marching in depth holds for small \
             angles only"
        ));
    }
    if beam_path.collides {
        found.push(
            "the nozzle or a range shifter lies inside the patient or phantom; what is upstream of it is left out"
                .into(),
        );
    }
    found
}

fn of_rank(resolution: &Resolution, excess: f64) -> Vec<String> {
    let mut found = Vec::new();
    if excess > WARNED_EXCESS {
        found.push(format!(
            "the rank limit of {} cut off more than the tolerance allows, so the dose may be less accurate than asked{}",
            resolution.max_rank,
            if resolution.max_rank < RANK_LIMIT { "; raise solver.max_rank or leave it out" } else { "" }
        ));
    }
    found
}

fn of_settings(resolution: &Resolution) -> Option<String> {
    let coarsest = Level::new(Accuracy::Fast);
    let loosest = coarsest.tolerance.max(resolution.level.tolerance);
    (resolution.tolerance > loosest || resolution.angular_order < coarsest.angular_order * 3 / 4).then(|| {
        "solver.tolerance or solver.angular_order is coarser than accuracy = \"fast\" would choose, so the dose may \
         be far off; leave them out"
            .into()
    })
}
