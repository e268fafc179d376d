//! Merges a dataset's small files: those of one table, date and sensor into one.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::{Path, PathBuf};

use crate::catalog::day_of;
use crate::dataset::list_all;
use crate::error::At;
use crate::repack::Repacker;
use crate::table::is_plan;
use crate::{
    DataFile, Dataset, Obsolete, Origin, Result, Scope, Span, Stage, TRANSACTIONS, commit,
};

#[derive(Clone, Copy, Debug, Default, serde::Serialize)]
pub struct Compacted {
    pub files_before: u64,
    pub files_after: u64,
    pub bytes_before: u64,
    pub bytes_after: u64,
    /// Sets of files that another process changed meanwhile, and that were left alone.
    pub skipped: u64,
    /// Files whose rows were sorted.
    pub clustered: u64,
}

/// Merges the files smaller than `small`. `tag` must be new to the dataset, and follows the sensor in the new names.
///
/// With `cluster_by`, the files of `transactions` are instead merged and sorted by that column, unless they have been.
pub fn compact(
    dataset: &Dataset,
    small: u64,
    cluster_by: Option<&str>,
    tag: &str,
) -> Result<Compacted> {
    let files = dataset.catalog()?.all()?;
    let mut compacted = Compacted {
        files_before: files.len() as u64,
        bytes_before: files.iter().map(|file| file.bytes).sum(),
        ..Compacted::default()
    };

    let mut sets = BTreeMap::<_, Vec<&DataFile>>::new();
    let column_for = |file: &DataFile| cluster_by.filter(|_| file.scope.table == TRANSACTIONS);
    let is_wanted = |file: &&DataFile| match column_for(file) {
        Some(column) => file.scope.clustered_by.as_deref() != Some(column),
        // Only its file tells one plan from another.
        None => file.bytes < small && !is_plan(&file.scope.table),
    };
    for file in files.iter().filter(is_wanted) {
        let key = (file.path.parent(), &file.scope.sensors);
        sets.entry(key).or_default().push(file);
    }
    for set in sets.values() {
        let column = column_for(set[0]);
        if set.len() == 1 && column.is_none() {
            continue;
        }
        if !merge(dataset, set, column, tag)? {
            compacted.skipped += 1;
        } else if column.is_some() {
            compacted.clustered += set.len() as u64;
        }
    }

    let files = dataset.all_files()?;
    compacted.files_after = files.len() as u64;
    compacted.bytes_after = files
        .iter()
        .filter_map(|path| path.metadata().ok())
        .map(|file| file.len())
        .sum();
    Ok(compacted)
}

/// Merges files of one folder and the same sensors. Returns `false` if one of them has gone meanwhile.
fn merge(
    dataset: &Dataset,
    files: &[&DataFile],
    cluster_by: Option<&str>,
    tag: &str,
) -> Result<bool> {
    let first = files[0];
    let (Some(day), Some(folder)) = (day_of(&first.path), first.path.parent()) else {
        return Ok(true);
    };
    let paths: Vec<PathBuf> = files.iter().map(|file| file.path.clone()).collect();
    let is_unchanged = || paths.iter().all(|path| path.exists());

    // All tables of one date share a run, so that retention removes them together.
    let owner = match &first.scope.sensors[..] {
        [sensor] => sensor.clone(),
        sensors => format!(
            "{:08x}",
            xxhash_rust::xxh3::xxh3_64(sensors.join("/").as_bytes()) as u32
        ),
    };
    let mut scope = Scope::new(
        &format!("{owner}{tag}-day{day}"),
        Origin::Compaction,
        &first.scope.sensors,
    );
    scope.span = Span::around(files.iter().filter_map(|file| file.scope.span));
    scope.clustered_by = cluster_by.map(String::from);
    let mut stage = Stage::new(dataset, scope)?;

    let mut repacker = Repacker::new(&mut stage);
    let (table, open) = (&*first.scope.table, |path: &PathBuf| {
        File::open(path).at("open", path)
    });
    let copied = match cluster_by {
        None => paths
            .iter()
            .try_for_each(|path| repacker.add(table, day, || open(path))),
        Some(column) => {
            let mut by_time = files.to_vec();
            by_time.sort_by_key(|file| file.scope.span.map(|span| span.first));
            repacker.add_clustered(
                (table, day),
                by_time.iter().map(|file| open(&file.path)),
                column,
            )
        }
    };
    match copied.and_then(|()| repacker.finish()) {
        Err(_) if !is_unchanged() => return Ok(false),
        copied => copied?,
    }

    stage.sync()?;
    let lock = dataset.lock()?;
    commit::recover(dataset.root())?;
    let new: Vec<_> = stage.renames().collect();
    if is_unchanged() && swap_folder(folder, &stage.scratch().join(".next"), &paths, &new)? {
        return Ok(true);
    }
    drop(lock);
    let obsolete: Vec<_> = paths.iter().cloned().map(Obsolete::File).collect();
    Ok(stage
        .replace_if(&obsolete, |_| Ok(is_unchanged()))?
        .is_some())
}

/// Builds a folder's next state beside it, and swaps the two in one step. So even a reader that takes no lock, after
/// a crash at any moment, finds every row once. Returns `false` if the file system cannot do that.
fn swap_folder(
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
        .for_each(|path| commit::inherit_owner(path, &template));
    commit::sync_folder(next)?;
    let (here, exchange) = (rustix::fs::CWD, rustix::fs::RenameFlags::EXCHANGE);
    if rustix::fs::renameat_with(here, next, here, folder, exchange).is_err() {
        return Ok(false);
    }
    commit::sync_folder(folder.parent().unwrap_or(folder)).map(|()| true)
}
