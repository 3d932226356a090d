//! A bounded file of records that wait for the broker.
//!
//! It is emptied only once all of it has been acknowledged. So a crash repeats records and loses none.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

const MAGIC: &[u8] = b"bdrflow spool 1\n";
const START: u64 = MAGIC.len() as u64;

/// Each record follows its length, in four bytes.
const LENGTH: u64 = 4;

pub(super) struct Spool {
    file: File,
    limit: u64,
    /// Where the first record that is not acknowledged begins.
    head: u64,
    end: u64,
}

impl Spool {
    pub fn open(path: &Path, limit: u64) -> io::Result<Self> {
        let file = File::options().read(true).write(true).create(true).truncate(false).open(path)?;
        file.try_lock().map_err(|_| io::Error::other("another prober is using it; give each its own --spool"))?;
        let size = file.metadata()?.len();
        let mut magic = vec![0; size.min(START) as usize];
        file.read_exact_at(&mut magic, 0)?;
        if !MAGIC.starts_with(&magic) {
            return Err(io::Error::other("it is not a spool, and was left alone; name another file with --spool"));
        }
        file.write_all_at(MAGIC, 0)?;
        let mut spool = Spool { file, limit, head: START, end: START };
        while spool.end + LENGTH <= size {
            match spool.length_at(spool.end)? {
                length if length == 0 || spool.end + LENGTH + length > size => break,
                length => spool.end += LENGTH + length,
            }
        }
        if spool.end < size {
            tracing::warn!("{}: dropped {} bytes of a half-written record", path.display(), size - spool.end);
            spool.file.set_len(spool.end)?;
        }
        Ok(spool)
    }

    pub fn is_empty(&self) -> bool {
        self.head == self.end
    }

    /// Returns false, having written nothing, if the record does not fit.
    pub fn append(&mut self, record: &[u8]) -> io::Result<bool> {
        let framed = [&(record.len() as u32).to_le_bytes(), record].concat();
        if self.end + framed.len() as u64 > self.limit {
            return Ok(false);
        }
        self.file.write_all_at(&framed, self.end)?;
        self.end += framed.len() as u64;
        Ok(true)
    }

    pub fn sync(&self) -> io::Result<()> {
        self.file.sync_data()
    }

    /// Up to `count` of the oldest records.
    pub fn peek(&self, count: usize) -> io::Result<Vec<Vec<u8>>> {
        let (mut records, mut at) = (Vec::new(), self.head);
        while at < self.end && records.len() < count {
            let mut record = vec![0; self.length_at(at)?.min(self.end - at) as usize];
            self.file.read_exact_at(&mut record, at + LENGTH)?;
            at += LENGTH + record.len() as u64;
            records.push(record);
        }
        Ok(records)
    }

    /// Drops the records that `peek` gave.
    pub fn acknowledge(&mut self, records: &[Vec<u8>]) -> io::Result<()> {
        self.head += records.iter().map(|record| LENGTH + record.len() as u64).sum::<u64>();
        if self.is_empty() && self.end > START {
            self.file.set_len(START)?;
            (self.head, self.end) = (START, START);
        }
        Ok(())
    }

    fn length_at(&self, at: u64) -> io::Result<u64> {
        let mut length = [0; LENGTH as usize];
        self.file.read_exact_at(&mut length, at)?;
        Ok(u32::from_le_bytes(length).into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_stops_at_its_limit_and_has_room_again_once_acknowledged() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut spool = Spool::open(file.path(), 50).unwrap();
        assert_eq!([1, 2, 3].map(|byte| spool.append(&[byte; 10]).unwrap()), [true, true, false]);
        assert_eq!(file.as_file().metadata().unwrap().len(), 44);
        for byte in [1, 2] {
            let oldest = spool.peek(1).unwrap();
            assert_eq!(oldest, [[byte; 10]]);
            spool.acknowledge(&oldest).unwrap();
        }
        assert!(spool.is_empty() && spool.append(&[3; 30]).unwrap());
    }

    #[test]
    fn a_crash_at_any_byte_keeps_the_whole_records() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut spool = Spool::open(file.path(), 1000).unwrap();
        assert!(spool.append(b"first").unwrap() && spool.append(b"second").unwrap());
        drop(spool);
        let bytes = std::fs::read(file.path()).unwrap();
        for cut in 0..=bytes.len() {
            std::fs::write(file.path(), &bytes[..cut]).unwrap();
            let mut spool = Spool::open(file.path(), 1000).unwrap();
            assert!(spool.append(b"new").unwrap());
            let whole = usize::from(cut >= 25) + usize::from(cut >= 35);
            assert_eq!(spool.peek(9).unwrap(), [&[&b"first"[..], b"second"][..whole], &[b"new"]].concat(), "{cut}");
        }
    }

    #[test]
    fn another_file_or_a_spool_in_use_is_refused() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let spool = Spool::open(file.path(), 1000).unwrap();
        assert!(Spool::open(file.path(), 1000).is_err());
        drop(spool);
        std::fs::write(file.path(), "notes").unwrap();
        assert!(Spool::open(file.path(), 1000).is_err());
        assert_eq!(std::fs::read(file.path()).unwrap(), b"notes");
    }
}
