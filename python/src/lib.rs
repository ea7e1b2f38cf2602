//! `lowbeam._core`: a thin layer over the library. The Python files beside it make arrays of its bytes.

use std::ffi::OsString;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, mpsc};
use std::time::Duration;

use lowbeam::{Case, Error, ErrorKind, Grid, Influence, InfluenceOptions, Observer, Volume};
use pyo3::exceptions::PyKeyError;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::{PyByteArray, PyBytes};

pyo3::import_exception!(lowbeam._errors, InputError);
pyo3::import_exception!(lowbeam._errors, FileError);
pyo3::import_exception!(lowbeam._errors, DeviceError);
pyo3::import_exception!(lowbeam._errors, SolverError);

/// Voxels, their size and the centre of the first, each along x, y and z.
type Geometry = ([usize; 3], [f64; 3], [f64; 3]);
type Buffer<'py> = Bound<'py, PyByteArray>;
type Callback<'py> = Option<Bound<'py, PyAny>>;

fn exception(error: Error) -> PyErr {
    match error.kind() {
        ErrorKind::Input => InputError::new_err(error.to_string()),
        ErrorKind::Io => FileError::new_err(error.to_string()),
        ErrorKind::Device => DeviceError::new_err(error.to_string()),
        _ => SolverError::new_err(error.to_string()),
    }
}

/// Does `work` without the GIL.
fn detached<T: Send>(py: Python, work: impl FnOnce() -> lowbeam::Result<T> + Send) -> PyResult<T> {
    py.detach(work).map_err(exception)
}

/// Does `work` on another thread. This one, which alone hears Ctrl-C, takes the GIL only to report progress.
fn watched<T: Send>(
    py: Python,
    progress: Callback,
    work: impl FnOnce(Observer) -> lowbeam::Result<T> + Send,
) -> PyResult<T> {
    let progress = progress.map(Bound::unbind);
    py.detach(|| {
        let (latest, stop) = (&Mutex::new((0.0, 0)), &AtomicBool::new(false));
        let (sender, receiver) = mpsc::channel();
        std::thread::scope(|scope| {
            scope.spawn(move || {
                sender.send(work(&|now| {
                    if let Ok(mut latest) = latest.lock() {
                        *latest = (now.fraction.max(latest.0), now.rank);
                    }
                    if stop.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
                }))
            });
            loop {
                match receiver.recv_timeout(Duration::from_millis(100)) {
                    Ok(outcome) => return outcome.map_err(exception),
                    Err(mpsc::RecvTimeoutError::Disconnected) => {
                        return Err(SolverError::new_err("the solver crashed"));
                    }
                    Err(mpsc::RecvTimeoutError::Timeout) => (),
                }
                let now = latest.lock().map_or((0.0, 0), |latest| *latest);
                Python::attach(|py| {
                    py.check_signals()?;
                    progress.iter().try_for_each(|callback| callback.call1(py, now).map(drop))
                })
                .inspect_err(|_| stop.store(true, Ordering::Relaxed))?;
            }
        })
    })
}

/// It takes the values, so that they are freed as soon as they are copied.
fn buffer<T: bytemuck::Pod>(py: Python<'_>, values: Vec<T>) -> Buffer<'_> {
    PyByteArray::new(py, bytemuck::cast_slice(&values))
}

fn values<T: bytemuck::Pod>(bytes: &[u8]) -> Vec<T> {
    bytes.chunks_exact(size_of::<T>()).map(bytemuck::pod_read_unaligned).collect()
}

fn volume(((shape, spacing_mm, origin_mm), numbers): (Geometry, PyBackedBytes)) -> Volume {
    Volume { grid: Grid { shape, spacing_mm, origin_mm }, values: values(&numbers) }
}

/// `lowbeam._inputs.CaseInputs`.
#[derive(FromPyObject)]
struct CaseInputs {
    path: PathBuf,
    is_file: bool,
    settings: Vec<(String, String, bool)>,
    ct: Option<(Geometry, PyBackedBytes)>,
    protons: Option<PyBackedBytes>,
    arrangement: Option<(Vec<usize>, Vec<f64>)>,
    grid_point_mm: Option<[f64; 3]>,
}

impl CaseInputs {
    fn case(self) -> lowbeam::Result<Case> {
        let mut case = if self.is_file { Case::read(&self.path)? } else { Case::from_toml("", &self.path)? };
        for (key, value, is_table) in self.settings {
            if is_table { case.set_table(&key, value) } else { case.set(&key, &value) }?;
        }
        if let Some(numbers) = self.ct {
            case.set_ct(volume(numbers))?;
        }
        if let Some(protons) = self.protons {
            case.set_protons(values(&protons));
        }
        if let Some((order, weights)) = self.arrangement {
            case.arrange_spots(order, weights)?;
        }
        if let Some(point_mm) = self.grid_point_mm {
            case.align_grid(point_mm)?;
        }
        Ok(case)
    }
}

/// `lowbeam._inputs.MatrixInputs`.
#[derive(FromPyObject)]
struct MatrixInputs {
    cutoff: f64,
    scenarios: Vec<usize>,
    let_dose: bool,
    dose_to_water: bool,
    structures: Vec<String>,
    mask: Option<(Geometry, PyBackedBytes)>,
}

impl MatrixInputs {
    fn options(self) -> InfluenceOptions {
        let mut options = InfluenceOptions::default();
        options.cutoff = self.cutoff;
        options.scenarios = self.scenarios;
        options.let_dose = self.let_dose;
        options.dose_to_water = self.dose_to_water;
        options.structures = self.structures;
        options.mask = self.mask.map(volume);
        options
    }
}

#[pyclass(frozen)]
struct Devices(Vec<lowbeam::Device>);

#[pymethods]
impl Devices {
    #[new]
    fn new(py: Python, choice: &str, gpus: Vec<usize>) -> PyResult<Self> {
        let indices = if gpus.is_empty() { vec![None] } else { gpus.into_iter().map(Some).collect() };
        detached(py, || indices.into_iter().map(|index| lowbeam::Device::open(choice.parse()?, index)).collect())
            .map(Self)
    }
}

#[pyclass(frozen)]
struct Job(lowbeam::Job);

#[pymethods]
impl Job {
    #[new]
    fn new(py: Python, inputs: CaseInputs) -> PyResult<Self> {
        detached(py, || lowbeam::Job::new(&inputs.case()?).map(Self))
    }

    fn scenario_count(&self) -> usize {
        self.0.scenario_count()
    }

    fn grid(&self) -> Geometry {
        let Grid { shape, spacing_mm, origin_mm } = self.0.grid();
        (shape, spacing_mm, origin_mm)
    }

    fn memory_bytes(&self) -> u64 {
        self.0.memory_bytes()
    }

    fn warnings(&self) -> Vec<String> {
        self.0.warnings().to_vec()
    }

    fn spots_csv(&self) -> String {
        self.0.spots_csv()
    }

    fn structure_names(&self) -> Vec<String> {
        self.0.structure_names()
    }

    fn structure<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Buffer<'py>> {
        Ok(buffer(py, detached(py, || self.0.structure(name))?.values))
    }

    fn run(&self, py: Python, devices: &Devices, progress: Callback) -> PyResult<Results> {
        watched(py, progress, |observer| self.0.run(&devices.0, observer)).map(Results)
    }

    fn dose_pieces(&self) -> Pieces {
        Pieces(self.0.dose_pieces())
    }

    fn influence_pieces(&self, py: Python, inputs: MatrixInputs) -> PyResult<Pieces> {
        detached(py, || self.0.influence_pieces_with(&inputs.options())).map(Pieces)
    }
}

#[pyclass]
struct Pieces(lowbeam::Pieces);

#[pymethods]
impl Pieces {
    fn count(&self) -> usize {
        self.0.count()
    }

    fn missing(&self) -> Vec<usize> {
        self.0.missing()
    }

    fn keep_in(&mut self, py: Python, folder: PathBuf) -> PyResult<()> {
        detached(py, || self.0.keep_in(folder))
    }

    fn run(&mut self, py: Python, devices: &Devices, progress: Callback) -> PyResult<()> {
        watched(py, progress, |observer| self.0.run(&devices.0, observer))
    }

    fn compute<'py>(&self, py: Python<'py>, index: usize, devices: &Devices) -> PyResult<Bound<'py, PyBytes>> {
        let bytes = watched(py, None, |observer| self.0.compute(index, &devices.0[0], observer))?;
        Ok(PyBytes::new(py, &bytes))
    }

    fn accept(&mut self, py: Python, piece: &[u8]) -> PyResult<()> {
        detached(py, || self.0.accept(piece))
    }

    fn results(&mut self, py: Python) -> PyResult<Results> {
        detached(py, || self.0.results()).map(Results)
    }

    /// For each scenario the summary, then the matrix's dose, LETd times dose, rows and column starts.
    fn influences<'py>(&mut self, py: Python<'py>, out: Option<PathBuf>) -> PyResult<Vec<(String, [Buffer<'py>; 4])>> {
        let matrices = detached(py, || self.0.influences())?;
        detached(py, || out.map_or(Ok(()), |folder| Influence::write_all(&matrices, folder)))?;
        let parts = |matrix: Influence| {
            let summary = matrix.summary_json();
            let Influence { dose_gy, let_dose, voxels, column_starts, .. } = matrix;
            (summary, [buffer(py, dose_gy), buffer(py, let_dose), buffer(py, voxels), buffer(py, column_starts)])
        };
        Ok(matrices.into_iter().map(parts).collect())
    }
}

#[pyclass(frozen)]
struct Results(lowbeam::Results);

#[pymethods]
impl Results {
    fn names(&self) -> Vec<String> {
        self.0.names()
    }

    fn volume<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Buffer<'py>> {
        let missing = || PyKeyError::new_err(format!("no array {name}; there are {}", self.0.names().join(", ")));
        Ok(buffer(py, py.detach(|| self.0.volume(name)).ok_or_else(missing)?.values))
    }

    fn summary_json(&self) -> String {
        self.0.summary_json()
    }

    fn write(&self, py: Python, folder: PathBuf) -> PyResult<()> {
        detached(py, || self.0.write(folder))
    }
}

#[pyfunction]
fn devices(py: Python) -> Vec<(String, usize, String)> {
    let devices = py.detach(lowbeam::Device::list).into_iter();
    devices.map(|device| (device.kind.to_string(), device.index, device.name)).collect()
}

#[pyfunction]
fn water_at(energy_mev: f64) -> [f64; 3] {
    lowbeam::water_at(energy_mev)
}

#[pyfunction]
fn main(py: Python, arguments: Vec<OsString>) -> u8 {
    py.detach(|| lowbeam::cli::main(arguments))
}

#[pymodule]
fn _core(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add("DEFAULT_CUTOFF", Influence::DEFAULT_CUTOFF)?;
    module.add_class::<Devices>()?;
    module.add_class::<Job>()?;
    module.add_class::<Pieces>()?;
    module.add_class::<Results>()?;
    module.add_function(wrap_pyfunction!(devices, module)?)?;
    module.add_function(wrap_pyfunction!(water_at, module)?)?;
    module.add_function(wrap_pyfunction!(main, module)?)
}
