//! `lowbeam commission`.
