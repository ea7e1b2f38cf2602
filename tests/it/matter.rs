//! Metals and apertures.
