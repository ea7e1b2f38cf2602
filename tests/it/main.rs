//! Tests of the command line and the public API, in one binary because each takes long to link.

mod api;
mod bad_input;
mod check;
mod commission;
mod compare;
mod ct;
mod folder;
mod golden;
mod manual;
mod matter;
mod patient;
mod pieces;
mod plans;
mod rbe;
mod run;
mod stored;
mod support;
