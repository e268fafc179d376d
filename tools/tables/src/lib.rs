//! The dataset: a folder of Parquet tables, each in `TABLE/date=YYYY-MM-DD/*.parquet`.
//!
//! Any thread can encode rows into a self-contained chunk. A stage splices chunks into hidden files, and makes all of
//! them visible at once or not at all.
//!
//! ```
//! let folder = tempfile::tempdir()?;
//! let error = dnsvane_tables::Dataset::open(folder.path()).unwrap_err();
//! assert!(error.to_string().contains("holds no dnsvane dataset"));
//! # Ok::<(), std::io::Error>(())
//! ```
//!
//! Items hidden from this documentation serve dnsvane's own crates and may change in any release. Other programs
//! should read the Parquet files, whose columns are a stable interface.

mod buckets;
mod cache_links;
mod catalog;
mod cell;
mod chunk;
mod cluster;
mod commit;
mod compact;
mod dataset;
mod error;
mod journal;
mod pages;
mod partitions;
mod repack;
mod replace;
mod retention;
mod rows;
mod scope;
mod sort;
mod stage;
mod table;
mod transactions;

pub use dataset::Dataset;
pub use error::Error;
#[doc(hidden)]
pub use {
    buckets::{BUCKET_BITS, Bucket, Buckets},
    cache_links::CacheLinks,
    catalog::{Catalog, DataFile},
    chunk::{Chunk, SEARCHED_COLUMNS},
    commit::inherit_owner,
    compact::{Compacted, compact},
    dataset::{create_private_file, create_private_folder},
    journal::{Journal, Segment},
    replace::{Obsolete, Reach, Replaced},
    retention::Retention,
    rows::RowWriter,
    scope::{Origin, Scope, Selection, Shard, Span},
    sort::{SortKey, Sorter, merge},
    stage::Stage,
    table::{METERED_TABLES, PlanOf, Table, is_metered, read_rows},
    transactions::{
        CHUNK_ROWS, Disguised, Extras, Locate, Place, RowGroup, RowTest, StoredRow, TRANSACTIONS,
        TextTest, TransactionWriter, Viewer, WireSighted, row_groups, scan_chunk,
    },
};

/// The version in the metadata of every file. It rises when an older release could misread the data.
pub const FORMAT_VERSION: u32 = 2;

type Result<T> = std::result::Result<T, Error>;
