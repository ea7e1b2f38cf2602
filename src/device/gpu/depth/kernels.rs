//! The shaders of the march, in the order of a step.

use crate::device::gpu::{Kernel, joined};

/// In a workgroup, but for the basis kernels.
pub const THREADS: usize = 64;
/// For the kernels whose threads take a row each.
pub const THREADS_A_CELL: usize = 16;

pub const ENTER: Kernel = joined!("depth", "enter", ["shared/pages", "shared/march", "depth/common"]);
pub const RESAMPLE: Kernel = joined!("depth", "resample", ["shared/pages", "shared/medium", "shared/march"]);

pub const SURVEY: Kernel = joined!("basis", "survey", ["shared/march", "basis/common"]);
pub const TRUNCATE: Kernel =
    joined!("basis", "truncate", ["shared/march", "basis/common", "basis/algebra", "basis/jacobi"]);
pub const AUGMENT: Kernel = joined!("basis", "augment", ["shared/march", "basis/common", "basis/algebra"]);
pub const DIAGONALISE: Kernel =
    joined!("basis", "diagonalise", ["shared/march", "basis/common", "basis/algebra", "basis/jacobi"]);
pub const OPERATORS: Kernel = joined!("basis", "operators", ["shared/march", "basis/common", "basis/algebra"]);

pub const MIX: Kernel = joined!("depth", "mix", ["shared/pages", "shared/march", "depth/common"]);
pub const SCORE: Kernel = joined!("depth", "score", ["shared/pages", "shared/march", "depth/common"]);
pub const COLLIDE: Kernel = joined!("depth", "collide", ["shared/pages", "shared/march", "depth/common"]);
pub const DRIFT: Kernel = joined!("depth", "drift", ["shared/pages", "shared/march", "depth/common", "depth/stencil"]);
pub const GRAM: Kernel = joined!("depth", "gram", ["shared/pages", "shared/march", "depth/common", "depth/stencil"]);
pub const TOTAL: Kernel = joined!("depth", "total", ["shared/march"]);

#[cfg(test)]
pub const KERNELS: [Kernel; 13] =
    [ENTER, RESAMPLE, SURVEY, TRUNCATE, AUGMENT, DIAGONALISE, OPERATORS, MIX, SCORE, COLLIDE, DRIFT, GRAM, TOTAL];
