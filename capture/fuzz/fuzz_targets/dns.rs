//! Any bytes as a DNS message.
#![no_main]

use dnsvane_capture::dns::Message;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some(message) = Message::new(bytes) else {
        return;
    };
    let is_whole = message.records().all(|record| record.is_ok());
    assert!(is_whole || message.outline().damage.is_some());
    let question = message.question();
    let answer = question
        .as_ref()
        .and_then(|question| message.answer(question));
    let owners = message
        .records()
        .flatten()
        .filter_map(|record| record.owner().ok());
    for name in owners
        .chain(question.map(|question| question.name))
        .chain(answer.and_then(|answer| answer.name))
    {
        assert!(
            name.wire().len() <= 255
                && name.to_string().bytes().all(|byte| byte.is_ascii_graphic())
        );
    }
});
