//! Merges a dataset's small files: those of one table, date and sensor into one.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::{Path, PathBuf};

use dnsvane_analysis::Micros;

use crate::dataset::{list_all, name, open_parquet};
use crate::error::At;
use crate::repack::Repacker;
use crate::{Dataset, Result, Stage};

#[derive(Clone, Copy, Debug, Default, serde::Serialize)]
pub struct Compacted {
    pub files_before: u64,
    pub files_after: u64,
    pub bytes_before: u64,
    pub bytes_after: u64,
    /// Sets of files that another process changed meanwhile, and that were left alone.
    pub skipped: u64,
}

/// The end of the freshness window that a file's name records, if any.
pub fn until_in_name(file: &Path) -> Option<Micros> {
    Some(Micros(
        name(file)
            .split_once('@')?
            .1
            .split_once("-until")?
            .1
            .split_once('-')?
            .0
            .parse()
            .ok()?,
    ))
}

/// Merges the files smaller than `small`. `tag` must be new to the dataset, and follows the sensor in the new names.
pub fn compact(dataset: &Dataset, small: u64, tag: &str) -> Result<Compacted> {
    let size = |file: &PathBuf| file.metadata().map_or(0, |file| file.len());
    let measure = |files: &[PathBuf]| (files.len() as u64, files.iter().map(size).sum());
    let (mut sets, mut compacted, files) = (
        BTreeMap::<_, Vec<PathBuf>>::new(),
        Compacted::default(),
        dataset.files_named("")?,
    );
    (compacted.files_before, compacted.bytes_before) = measure(&files);
    for file in files.iter().filter(|file| size(file) < small) {
        if let Some(((sensor, _), folder)) = name(file).split_once('@').zip(file.parent()) {
            sets.entry((folder, sensor)).or_default().push(file.clone());
        }
    }
    for ((folder, sensor), files) in sets.into_iter().filter(|(_, files)| files.len() > 1) {
        let Some(day) = day_of(folder) else { continue };
        let table = folder.parent().map(name).unwrap_or_default();
        let until = files
            .iter()
            .filter_map(|file| until_in_name(file))
            .max()
            .map(|until| format!("-until{}", until.0));
        let mut stage = Stage::new(
            dataset,
            &format!("{sensor}{tag}-day{day}{}", until.unwrap_or_default()),
        )?;
        let mut repacker = Repacker::new(&mut stage);
        let merged = files.iter().try_for_each(|file| {
            open_parquet(file)?;
            repacker.add(table, day, || File::open(file).at("open", file))
        });
        let is_done = match merged.and_then(|()| repacker.finish()) {
            Err(_) if files.iter().any(|file| !file.exists()) => false,
            merged => merged.and_then(|()| stage.exchange(folder, &files))?,
        };
        compacted.skipped += u64::from(!is_done);
    }
    (compacted.files_after, compacted.bytes_after) = measure(&dataset.files_named("")?);
    Ok(compacted)
}

fn day_of(folder: &Path) -> Option<i32> {
    let date: jiff::civil::Date = name(folder).strip_prefix("date=")?.parse().ok()?;
    Some((date - jiff::civil::date(1970, 1, 1)).get_days())
}

/// Builds a folder's next state beside it, and swaps the two in one step. So even a reader that takes no lock, after
/// a crash at any moment, finds every row once. Returns `false` if the file system cannot do that.
pub(crate) fn swap_folder(
    folder: &Path,
    next: &Path,
    old: &[PathBuf],
    new: &[(PathBuf, PathBuf)],
) -> Result<bool> {
    crate::create_private_folder(next)?;
    let kept = list_all(folder)?
        .into_iter()
        .filter(|file| !old.contains(file))
        .map(|file| (file.clone(), file));
    let link = |(from, to): (PathBuf, PathBuf)| {
        std::fs::hard_link(from, next.join(to.file_name().unwrap_or_default()))
    };
    if kept.chain(new.iter().cloned()).try_for_each(link).is_err() {
        return Ok(false);
    }
    let template = folder.metadata().at("open", folder)?;
    std::fs::set_permissions(next, template.permissions()).at("write", next)?;
    new.iter()
        .map(|(from, _)| &**from)
        .chain([next])
        .for_each(|path| crate::commit::inherit_owner(path, &template));
    crate::commit::sync_folder(next)?;
    let (here, exchange) = (rustix::fs::CWD, rustix::fs::RenameFlags::EXCHANGE);
    if rustix::fs::renameat_with(here, next, here, folder, exchange).is_err() {
        return Ok(false);
    }
    crate::commit::sync_folder(folder.parent().unwrap_or(folder)).map(|()| true)
}
