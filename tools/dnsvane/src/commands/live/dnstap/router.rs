//! Finds the queue of a frame's sensor, and asks for a meter when the sensor is new.

use crossbeam_channel::Sender;

use super::LiveArgs;
use super::queue::{self, Inbox, Queue};
use crate::ingest::senders::sensor_name;

/// Sensors named after identities. Each has its own threads, tables and queue.
pub(super) const MAX_SENSORS: usize = 32;

pub(super) struct Router {
    queues: Vec<(String, Queue)>,
    default_sensor: String,
    pub(super) is_by_identity: bool,
    capacity: u64,
    new_sensors: Sender<(String, Inbox)>,
}

impl Router {
    pub(super) fn new(args: &LiveArgs, new_sensors: Sender<(String, Inbox)>) -> Self {
        let mut router = Self {
            queues: Vec::new(),
            default_sensor: args.meter.sensor.clone(),
            is_by_identity: args.dnstap.sensor_from_identity,
            capacity: args.tap.buffer,
            new_sensors,
        };
        if !router.is_by_identity {
            router.default_place();
        }
        router
    }

    /// The place of an identity's queue. `None` if it needs a new one, and there is no room.
    pub(super) fn place(&mut self, identity: &[u8]) -> Option<usize> {
        let Some(sensor) = sensor_name(identity).filter(|_| self.is_by_identity) else {
            return Some(self.default_place());
        };
        let named = self
            .queues
            .iter()
            .filter(|(name, _)| *name != self.default_sensor);
        let has_room = named.count() < MAX_SENSORS;
        self.find(&sensor)
            .or_else(|| has_room.then(|| self.add(sensor)))
    }

    pub(super) fn default_place(&mut self) -> usize {
        self.find(&self.default_sensor)
            .unwrap_or_else(|| self.add(self.default_sensor.clone()))
    }

    pub(super) fn queue(&mut self, place: usize) -> &mut Queue {
        &mut self.queues[place].1
    }

    fn find(&self, sensor: &str) -> Option<usize> {
        self.queues.iter().position(|(name, _)| name == sensor)
    }

    fn add(&mut self, sensor: String) -> usize {
        let (queue, inbox) = queue::new(self.capacity);
        // Nobody takes it once the run has ended.
        let _ = self.new_sensors.send((sensor.clone(), inbox));
        self.queues.push((sensor, queue));
        self.queues.len() - 1
    }
}
