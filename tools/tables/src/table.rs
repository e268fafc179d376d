//! The tables whose rows are plain structs: all but `transactions`.

use std::path::Path;

use arrow_array::RecordBatch;
use dnsvane_analysis::cache::PlanRow;
use dnsvane_analysis::flows::{CountRow, FlowRow, RetriesRow};
use dnsvane_analysis::freshness::{DownloadRow, FreshnessRow};
use dnsvane_analysis::incidents::{CauseRow, IncidentRow};
use dnsvane_analysis::latency::{BurstRow, ModeRow, ShiftRow};
use dnsvane_analysis::replication::{CurveRow, LevelRow, ReplicationRow, TimelineRow};
use dnsvane_analysis::summary::RunRow;
use dnsvane_analysis::{Micros, Text};

use crate::cell::Cell;
use crate::error::unreadable;
use crate::rows::Column;
use crate::{Result, TRANSACTIONS, dataset};

/// The tables that only a meter writes. A run counts its files of the first four in `data_files`.
pub const METERED_TABLES: [&str; 5] = [
    TRANSACTIONS,
    FlowRow::NAME,
    RetriesRow::NAME,
    CountRow::NAME,
    RunRow::NAME,
];

pub fn is_metered(table: &str) -> bool {
    METERED_TABLES.contains(&table)
}

/// Whether a table's rows describe all of their file's scope together, and so cannot be removed one by one.
pub(crate) fn is_plan(table: &str) -> bool {
    [
        PlanRow::NAME,
        ReplicationRow::NAME,
        LevelRow::NAME,
        CurveRow::NAME,
        TimelineRow::NAME,
    ]
    .contains(&table)
}

pub trait Table: Sized + 'static {
    const NAME: &'static str;

    /// The time that puts the row in a date's folder.
    fn time(&self) -> Micros;

    /// The columns for a chunk that begins with `first`. They take an `R`, in which `part` finds this table's row.
    fn columns<R>(
        first: Option<&Self>,
        part: impl Fn(&R) -> &Self + Copy + Send + 'static,
    ) -> Vec<Column<R>>;

    /// `None` if a column has the wrong type.
    fn rows(batch: &RecordBatch) -> Option<Vec<Self>>;
}

/// Lists a struct's fields as a table's columns. After `..` comes a map of counters, which get a column each.
macro_rules! table {
    ($row:ident, $name:literal, |$this:ident| $time:expr, [$($field:ident)* $(.. $counters:ident)?]) => {
        impl Table for $row {
            const NAME: &'static str = $name;

            fn time(&self) -> Micros {
                let $this = self;
                $time
            }

            fn columns<R>(_first: Option<&Self>, part: impl Fn(&R) -> &Self + Copy + Send + 'static) -> Vec<Column<R>> {
                let columns = [$(Column::new(stringify!($field), move |row| Some(&part(row).$field)),)*].into_iter();
                $(
                    let names = _first.into_iter().flat_map(|row| row.$counters.keys().cloned());
                    let counter = |name: String| Column::new(&name.clone(), move |row| part(row).$counters.get(&name));
                    let columns = columns.chain(names.map(counter));
                )?
                columns.collect()
            }

            fn rows(batch: &RecordBatch) -> Option<Vec<Self>> {
                $(let $field = batch.column_by_name(stringify!($field));)*
                let row = |row| Some(Self {
                    $($field: Cell::read($field, row)?,)*
                    $($counters: counters(batch, row),)?
                });
                (0..batch.num_rows()).map(row).collect()
            }
        }
    };
}

/// Every 64-bit integer in a row, by column.
fn counters(batch: &RecordBatch, row: usize) -> std::collections::BTreeMap<String, u64> {
    let columns = batch.schema_ref().fields().iter().zip(batch.columns());
    columns
        .filter_map(|(field, column)| Some((field.name().clone(), u64::value(column, row)?)))
        .collect()
}

table!(FlowRow, "flows", |row| row.interval_start, [
    interval_start interval_s sensor server server_name client_net queries answered unanswered unrequested late
    duplicate cut_off evicted ambiguous sends responses icmp_errors noerror formerr servfail nxdomain refused
    other_rcode truncated query_bytes response_bytes transform values_ms lower_ms upper_ms counts min_ms p25_ms p50_ms
    p75_ms p95_ms p99_ms max_ms mean_ms stddev_ms skewness hdr sends_lost answered_after_loss resend_wait_s unrequested_at_start
]);

table!(RetriesRow, "retries", |row| row.interval_start, [
    interval_start interval_s sensor server retries lookups answered cut_off duplicates resend failover tcp_fallback
    answer_mean_ms answer_p50_ms answer_p95_ms answer_max_ms tcp_failed
]);

table!(CountRow, "counts", |row| row.interval_start, [
    interval_start interval_s sensor side dimension value transactions
]);

table!(RunRow, "runs", |row| row.first_time.unwrap_or(row.started), [
    run sensor command version started first_time last_time inputs fingerprints settings resolvers find_dns
    other_servers warnings ..counters
]);

table!(DownloadRow, "downloads", |row| row.time, [cache name rtype client_subnet vantage time ttl digest changed hits sensor]);

table!(FreshnessRow, "freshness", |row| row.window_start, [
    sensor cache name rtype client_subnet vantage window_start window_end downloads changes client_queries hit_rate
    query_rate ttl_mean_s ttl_overhang_s update_interval_s p freshness freshness_low freshness_high freshness_em
    stale_replies target advised_ttl_s advised_hit_rate advised_upstream_rate age_s age_cdf caveats behaviour pool_size
    lagging_server lag_s lag_low_s lag_high_s advice advice_for
]);

table!(IncidentRow, "incidents", |row| row.first_time, [
    incident sensor resolver kind first_time last_time ongoing zone servers clients lookups_hurt lookups_failed
    clients_hurt wait_s summary evidence advice
]);

table!(CauseRow, "causes", |row| row.time, [
    time sensor client client_port id qname qtype wait_ms failed incident reason
]);

table!(ModeRow, "modes", |row| row.window_start, [
    sensor server client_net window_start window_end mode role samples share min_ms median_ms max_ms best_fit
    normal_location normal_scale normal_aic normal_ks gamma_shape gamma_location gamma_scale gamma_aic gamma_ks
    weibull_shape weibull_location weibull_scale weibull_aic weibull_ks lognormal_shape lognormal_location
    lognormal_scale lognormal_aic lognormal_ks
]);

table!(ShiftRow, "shifts", |row| row.time, [
    sensor server time settled uncertainty_s before_ms after_ms samples_before samples_after group
]);

table!(BurstRow, "bursts", |row| row.time, [
    sensor server time duration_s usual_ms burst_ms samples group
]);

table!(PlanRow, "cache_plans", |row| row.window_start, [
    window_start policy capacity queries hit_rate mean_latency_ms upstream_queries prefetches wasted_prefetches
    freshness freshness_queries finding
]);

table!(ReplicationRow, "replication_plans", |row| row.window_start, [
    window_start nodes target_hops method alpha mean_hops records_per_node busiest_node_share update_messages
    transfer_messages upstream_queries lost_lookups freshness
]);

table!(LevelRow, "replication_levels", |row| row.window_start, [
    window_start name rank queries level closed_form_level copies
]);

table!(CurveRow, "replication_curve", |row| row.window_start, [
    window_start mean_hops records_per_node
]);

table!(TimelineRow, "replication_timeline", |row| row.time, [
    method time after_event lookups mean_hops busiest_node_share lost_lookups
]);

/// A row of a plan, with the columns that tell it from the plans for other sensors and times.
#[derive(Clone)]
pub struct PlanOf<T> {
    pub row: T,
    /// Null if the plan pools several.
    pub sensor: Option<Text>,
    pub window_end: Micros,
}

impl<T: Table> Table for PlanOf<T> {
    const NAME: &'static str = T::NAME;

    fn time(&self) -> Micros {
        self.row.time()
    }

    fn columns<R>(
        first: Option<&Self>,
        part: impl Fn(&R) -> &Self + Copy + Send + 'static,
    ) -> Vec<Column<R>> {
        let mut columns = T::columns(first.map(|plan| &plan.row), move |row| &part(row).row);
        columns.push(Column::new("sensor", move |row| Some(&part(row).sensor)));
        columns.push(Column::new("window_end", move |row| {
            Some(&part(row).window_end)
        }));
        columns
    }

    fn rows(batch: &RecordBatch) -> Option<Vec<Self>> {
        let (sensor, window_end) = (
            batch.column_by_name("sensor"),
            batch.column_by_name("window_end"),
        );
        let plan = |(at, row)| {
            Some(Self {
                row,
                sensor: Cell::read(sensor, at)?,
                window_end: Cell::read(window_end, at)?,
            })
        };
        T::rows(batch)?.into_iter().enumerate().map(plan).collect()
    }
}

/// Gives each row of one file to `each`.
pub fn read_rows<T: Table>(path: &Path, mut each: impl FnMut(T)) -> Result<()> {
    let reader = dataset::open_parquet(path)?
        .with_batch_size(1024)
        .build()
        .map_err(|cause| unreadable(path, cause))?;
    for batch in reader {
        let rows = T::rows(&batch.map_err(|cause| unreadable(path, cause))?);
        rows.ok_or_else(|| unreadable(path, "a column has the wrong type"))?
            .into_iter()
            .for_each(&mut each);
    }
    Ok(())
}
