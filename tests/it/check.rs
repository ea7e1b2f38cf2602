//! The comparison with a planning system's dose, and variable RBE.
