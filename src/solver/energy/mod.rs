//! Marching in energy.

pub mod tracer;
