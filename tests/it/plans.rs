//! Plans, beam models and treatment records as clinics export them.
