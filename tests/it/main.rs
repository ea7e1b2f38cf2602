//! Tests of the command line and the public API, in one binary because each takes long to link.

mod api;
mod bad_input;
mod compare;
mod folder;
mod golden;
mod patient;
mod pieces;
mod run;
mod stored;
mod support;
