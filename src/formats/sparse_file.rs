//! A file that skips over long runs of zeros. Most of a dose grid is zero, and writing that takes longer than solving.

use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};

/// The least run that is skipped: two pages of most systems.
const BLOCK: usize = 8192;

/// Its content is complete after [`Write::flush`]. It reads as if every zero had been written.
pub struct SparseFile {
    file: File,
    len: u64,
    /// Whether the file's own position lags behind that.
    skipped: bool,
}

impl SparseFile {
    /// `file` must be empty.
    pub fn new(file: File) -> Self {
        Self { file, len: 0, skipped: false }
    }
}

impl Write for SparseFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let is_zero = |block: &[u8]| block == [0; BLOCK];
        let zeros = bytes.chunks(BLOCK).take_while(|block| is_zero(block)).count() * BLOCK;
        if zeros > 0 {
            (self.len, self.skipped) = (self.len + zeros as u64, true);
            return Ok(zeros);
        }
        if std::mem::take(&mut self.skipped) {
            self.file.seek(SeekFrom::Start(self.len))?;
        }
        let others = bytes.chunks(BLOCK).take_while(|block| !is_zero(block)).map(<[u8]>::len).sum();
        self.file.write(&bytes[..others]).inspect(|&written| self.len += written as u64)
    }

    fn flush(&mut self) -> io::Result<()> {
        if self.skipped { self.file.set_len(self.len) } else { Ok(()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_reads_back_as_written_wherever_the_zeros_are() {
        let (folder, mut rng) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(5));
        for _ in 0..40 {
            let path = folder.path().join("file");
            let run = |_| vec![rng.u8(..2); if rng.bool() { BLOCK * rng.usize(..3) } else { rng.usize(..3 * BLOCK) }];
            let (runs, mut file): (Vec<_>, _) =
                ((0..6).map(run).collect(), SparseFile::new(File::create(&path).unwrap()));
            runs.chunks(2).for_each(|pair| file.write_all(&pair.concat()).unwrap());
            file.flush().unwrap();
            assert!(std::fs::read(path).unwrap() == runs.concat());
        }
    }
}
