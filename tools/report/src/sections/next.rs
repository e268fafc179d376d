//! The command that is most worth running next.

use dnsvane_analysis::words::inert;
use maud::{Markup, html};

use crate::Content;

pub(super) fn render(content: &Content) -> Option<Markup> {
    let (purpose, command) = content.next.as_ref()?;
    Some(html! { p { (purpose) ", run:" } p { code { (inert(command)) } } })
}
