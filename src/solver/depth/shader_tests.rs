//! The shaders against the CPU backend, whose basis update is in f64.

use std::ops::ControlFlow;

use fastrand::Rng;

use super::tests::{edge_case, random_problem, relative_imbalance};
use super::{BeamletContents, beamlets, fields};
use crate::device::frame::{Frame, FrameKernels, Reading, Sampling, Tally};
use crate::device::{Cpu, Device, testing};
use crate::model::{Grid, Problem, Solution, Spot};
use crate::solver::beam_frame::Scene;
use crate::solver::testing::*;

fn solved_on(device: &Device, problem: &Problem) -> Solution {
    fields::solve(&Scene::new(problem), std::slice::from_ref(device), &|_| ControlFlow::Continue(())).unwrap()
}

fn assert_agrees(device: &Device, problem: &Problem, name: &str) -> Solution {
    let (own, cpu) = (solved_on(device, problem), solved(problem));
    let mut pairs = vec![(&own.energy_mev, &cpu.energy_mev)];
    pairs.extend(own.energy_to_water_mev.iter().zip(&cpu.energy_to_water_mev));
    for (own, cpu) in own.let_sums.iter().zip(&cpu.let_sums) {
        pairs.extend([(&own.energy_mev, &cpu.energy_mev), (&own.water, &cpu.water), (&own.medium, &cpu.medium)]);
    }
    for (array, (own, cpu)) in pairs.into_iter().enumerate() {
        assert!(difference(own, cpu) < 0.01, "{name}, array {array}: {}", difference(own, cpu));
    }
    assert!(relative_imbalance(&own) < 1e-3, "{name}: {:?}", own.balance);
    assert!((own.balance.deposited_mev - cpu.balance.deposited_mev).abs() < 1e-3 * cpu.balance.in_mev, "{name}");
    own
}

#[test]
fn the_shaders_agree_with_the_cpu_in_every_quantity_and_repeat_themselves() {
    let Some(device) = testing::device(false) else { return };
    let mut problem = edge_case();
    (problem.wanted.letd, problem.wanted.dose_to_water) = (true, true);
    problem.dose_grid = Grid { shape: [9, 7, 23], spacing_mm: [1.7, 2.0, 1.3], ..problem.dose_grid };
    let first = assert_agrees(&device, &problem, "the edge");
    let counters = device.meter().take();
    // The march, its scores, the secondaries' energy and the dose; the march may be asked about twice.
    assert!(counters.readbacks <= 5 && counters.bind_groups_created < 30, "{counters:?}");
    assert!(counters.kernels["mix"].bytes > 0 && first.ranks.len() > 10);
    assert_eq!(solved_on(&device, &problem), first);
}

#[test]
fn fields_of_any_kind_march_together() {
    let Some(device) = testing::device(false) else { return };
    let mut problem = random_problem(&mut Rng::with_seed(0));
    problem.fields.extend((1..4).flat_map(|seed| random_problem(&mut Rng::with_seed(seed)).fields));
    (problem.settings.tolerance, problem.physics.nuclear) = (None, true);
    let solution = assert_agrees(&device, &problem, "four fields");
    assert!(device.meter().take().kernels["augment"].dispatches < solution.ranks.len() as u64 / 2);
}

/// A card's bindings hold the whole state, and lavapipe's often do not.
#[test]
fn the_size_of_a_binding_does_not_change_the_dose() {
    let spots = [-40.0, 0.0, 40.0].map(|y| Spot { position_mm: [0.0, y], ..spot(35.0, 2.0) });
    let problem = water_tank([24, 112, 16], 1.0, spots.into());
    let with_pages = |quads: usize| {
        let device = testing::as_device(testing::gpu()?.with_page_quads(quads), false);
        let solved =
            fields::solve(&Scene::new(&problem), std::slice::from_ref(&device), &|_| ControlFlow::Continue(()));
        Some(solved.map(|solution| (solution.energy_mev, device.meter().take().kernels["mix"].dispatches)))
    };
    let Some((whole, passes)) = with_pages(1 << 26).map(Result::unwrap) else { return };
    let (in_slabs, more_passes) = with_pages(1 << 16).unwrap().unwrap();
    assert!(more_passes >= 2 * passes, "{more_passes} against {passes}");
    assert!(difference(&in_slabs, &whole) < 1e-4);
    assert!(with_pages(1 << 10).unwrap().unwrap_err().to_string().contains("out of memory"));
}

/// SwiftShader has ten storage buffers in a shader, which leaves room for two pages of each array.
#[test]
fn a_gpu_with_few_bindings_solves_too() {
    let Some(gpu) = testing::gpu() else { return };
    assert_agrees(&testing::as_device(gpu.with_bound_pages(2), false), &edge_case(), "two pages");
}

#[test]
fn a_medium_and_a_tally_of_several_pages_give_the_dose_that_the_cpu_gathers() {
    let Some(gpu) = testing::gpu() else { return };
    let problem = random_problem(&mut Rng::with_seed(3));
    let (scene, gpu) = (Scene::new(&problem), gpu.with_page_quads(1 << 9));
    assert!(difference(&gathered(&scene, &gpu), &gathered(&scene, &Cpu::new())) < 1e-4);
}

/// The dose of a tally of noise.
fn gathered<B: FrameKernels>(scene: &Scene, backend: &B) -> Vec<f32> {
    let (problem, target, mut rng) = (scene.problem, scene.target(), Rng::with_seed(1));
    let frame = Frame::new(scene, &problem.fields[0], [[-9.0, 9.0]; 2], 3.0, 6.0).unwrap();
    let tally = Tally {
        values: (0..frame.cells() * frame.planes).map(|_| [1.0 + rng.f32(); 4]).collect(),
        planes: frame.planes,
    };
    assert!(tally.values.len() > 1 << 9);
    let tally = backend.upload_tallies(vec![tally]).unwrap().remove(0);
    let reading = Reading { frame, tally, unit: 1.0, sampling: Sampling::parabolic(0.0) };
    let mut solution = Solution::empty(problem.dose_grid, &problem.wanted);
    backend.gather(&backend.load(&target).unwrap(), vec![reading]).unwrap()[0].add_to(&mut solution);
    solution.energy_mev
}

/// The first room is for 40 columns. Above that the Gram matrix takes several workgroups, and above 56 the
/// eigenproblems leave workgroup memory.
#[test]
fn a_march_that_outgrows_its_room_starts_again_with_room_for_the_most_columns() {
    let Some(device) = testing::device(false) else { return };
    let material = |[x, y, z]: [f64; 3]| if x > 0.0 && y > 0.0 && (1.0..6.0).contains(&z) { IN_AIR } else { IN_WATER };
    let spots = vec![Spot { energy_sigma_mev: 1.2, ..spot(30.0, 1.0) }];
    let mut problem = phantom([4, 4, 10], 1.0, material, vec![field([0.0; 3], [0.0, 0.0, 1.0], spots)]);
    (problem.settings.accuracy, problem.settings.tolerance) = (crate::model::Accuracy::Fast, Some(1e-5));
    assert_agrees(&device, &problem, "the most columns");
    assert_eq!(device.meter().take().kernels["enter"].dispatches, 3);
}

#[test]
fn beamlets_share_their_dispatches() {
    let Some(device) = testing::device(false) else { return };
    let mut problem = edge_case();
    let spots = [(50.0, -3.0), (50.0, 2.5), (42.0, 0.0), (50.0, 40.0)];
    problem.fields[0].spots = spots.map(|(energy, x)| Spot { position_mm: [x, 1.0], ..spot(energy, 2.0) }).into();
    let [own, cpu] = [&device, &cpu()].map(|device| {
        let columns = beamlets(&problem, 0, 0..4, BeamletContents::default(), device, &|_| ControlFlow::Continue(()));
        let dense = |beamlet: super::Beamlet| {
            let mut energies = vec![0.0; problem.dose_grid.voxel_count()];
            beamlet
                .voxels
                .iter()
                .zip(beamlet.energy_mev)
                .for_each(|(&voxel, energy)| energies[voxel as usize] = energy);
            energies
        };
        columns.unwrap().into_iter().flat_map(dense).collect::<Vec<_>>()
    });
    assert!(difference(&own, &cpu) < 0.01, "{}", difference(&own, &cpu));
    let counters = device.meter().take();
    assert!(counters.kernels["enter"].dispatches == 1 && counters.readbacks <= 5, "{counters:?}");
}
