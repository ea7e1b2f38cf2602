use std::f64::consts::{PI, TAU};

use super::*;

fn circle(radius_mm: f64, z_mm: f64) -> Contour {
    let point = |i: i32| (TAU * f64::from(i) / 360.0).sin_cos();
    Contour { z_mm, points_mm: (0..360).map(point).map(|(s, c)| [1.3 + radius_mm * c, radius_mm * s]).collect() }
}

fn rectangle([x0, x1, y0, y1]: [f64; 4]) -> Contour {
    Contour { z_mm: 0.0, points_mm: vec![[x0, y0], [x1, y0], [x1, y1], [x0, y1]] }
}

fn volume_mm3(structure: &Structure, grid: &Grid) -> f64 {
    structure.coverage(grid).iter().map(|&share| f64::from(share)).sum::<f64>() * grid.voxel_volume_mm3()
}

#[test]
fn a_tube_with_a_gap_has_its_volume_on_any_grid_which_clips_it() {
    let contours = [-9.0, -6.0, -3.0, 6.0, 9.0].iter().flat_map(|&z| [circle(20.0, z), circle(8.0, z)]);
    let (tube, mut random) = (Structure::new("", contours.collect(), 3.0), fastrand::Rng::with_seed(1));
    for (left_mm, share) in [(-25.0, 1.0), (1.3, 0.5)].repeat(5) {
        let grid = Grid::from_corner([left_mm, -25.0, -25.0], [(); 3].map(|()| 1.0 + 2.0 * random.f64()), [50; 3]);
        let ratio = volume_mm3(&tube, &grid) / (PI * (400.0 - 64.0) * 15.0 * share);
        assert!((ratio - 1.0).abs() < 2e-3, "{ratio}");
    }
}

#[test]
fn contours_that_cross_or_repeat_are_united_and_nested_ones_alternate() {
    let (outer, hole, island) = ([0.0, 20.0, 0.0, 20.0], [5.0, 15.0, 5.0, 15.0], [8.0, 10.0, 8.0, 10.0]);
    let cases: [(&[[f64; 4]], Fill, f64); 10] = [
        (&[outer, [10.0, 30.0, 0.0, 20.0]], Fill::Nested, 600.0),
        (&[outer, [10.0, 30.0, 0.0, 20.0]], Fill::Exclusive, 400.0),
        (&[outer, [20.0, 30.0, 0.0, 20.0]], Fill::Nested, 600.0),
        (&[outer, [20.0, 0.005, 0.0, 20.0], outer], Fill::Nested, 400.0),
        (&[hole, outer, outer, hole], Fill::Nested, 300.0),
        (&[outer, hole, island], Fill::Nested, 304.0),
        (&[outer, hole, [10.0, 18.0, 5.0, 15.0]], Fill::Nested, 270.0),
        (&[outer, [-0.1, 10.0, 5.0, 15.0]], Fill::Nested, 300.0),
        (&[outer, [0.25, 19.75, 0.25, 19.75]], Fill::Nested, 19.75),
        (&[outer, hole], Fill::Solid, 400.0),
    ];
    let (grid, mut random) =
        (Grid::from_corner([-5.0, -5.0, -0.5], [1.0; 3], [40, 30, 1]), fastrand::Rng::with_seed(2));
    for (rectangles, fill, area_mm2) in cases.repeat(3) {
        let mut contours: Vec<_> = rectangles.iter().copied().map(rectangle).collect();
        random.shuffle(&mut contours);
        let found = volume_mm3(&Structure { fill, ..Structure::new("", contours, 1.0) }, &grid);
        assert!((found - area_mm2).abs() < 1e-3, "{rectangles:?}: {found}");
    }
}
