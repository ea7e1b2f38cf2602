//! The box of cells that holds protons at the present energy. The march works on nothing else.

use crate::device::energy::Window;

/// The protons in each plane of the grid, across x, y and z.
pub struct Profiles(pub [Vec<f64>; 3]);

impl Profiles {
    pub fn empty(shape: [usize; 3]) -> Self {
        Self(shape.map(|count| vec![0.0; count]))
    }

    pub fn add_line(&mut self, y: usize, z: usize, protons: &[f32]) {
        let [across_x, across_y, across_z] = &mut self.0;
        across_x.iter_mut().zip(protons).for_each(|(sum, protons)| *sum += f64::from(protons.abs()));
        let total = f64::from(protons.iter().sum::<f32>().abs());
        across_y[y] += total;
        across_z[z] += total;
    }

    pub fn total(&self) -> f64 {
        self.0[2].iter().sum()
    }

    /// The box that leaves out at most `tail` protons at each face, grown by `margin` cells. None if that is all of them.
    pub fn window(&self, tail: f64, margin: usize) -> Option<Window> {
        let mut window = Window { start: [0; 3], shape: [0; 3] };
        for (axis, planes) in self.0.iter().enumerate() {
            let (mut before, mut after) = (0.0, 0.0);
            let past = |sum: &mut f64, protons: f64| {
                *sum += protons;
                *sum > tail
            };
            let first = planes.iter().position(|&protons| past(&mut before, protons))?;
            let last = planes.iter().rposition(|&protons| past(&mut after, protons))?;
            window.start[axis] = first.min(last).saturating_sub(margin);
            window.shape[axis] = (first.max(last) + margin + 1).min(planes.len()) - window.start[axis];
        }
        Some(window)
    }
}
