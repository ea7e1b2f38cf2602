//! CTs, calibrations and structures as clinics export them.
