//! A response that has to outlive its packet.

use dnsvane_capture::dns::Message;
use dnsvane_capture::{Lacks, Nanos};
use smallvec::SmallVec;

use crate::Response;

pub(crate) struct StoredResponse {
    pub(crate) time: Nanos,
    pub(crate) count: u32,
    pub(crate) size: u64,
    lacks: Lacks,
    bytes: SmallVec<[u8; 240]>,
}

impl StoredResponse {
    pub(crate) fn new(response: &Response<'_>) -> Self {
        let Response {
            time,
            count,
            size,
            message,
            ..
        } = *response;
        Self {
            time,
            count,
            size,
            lacks: response.lacks,
            bytes: SmallVec::from_slice(message.bytes()),
        }
    }

    pub(crate) fn memory(&self) -> usize {
        self.bytes.len()
    }

    pub(crate) fn view(&self) -> Response<'_> {
        let message = Message::new(&self.bytes).expect("it was a message when it was stored");
        Response {
            time: self.time,
            count: self.count,
            size: self.size,
            message,
            outline: message.outline(),
            lacks: self.lacks,
        }
    }
}
