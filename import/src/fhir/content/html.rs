//! HTML and XML: their visible text, and a narrative without its links.

use super::view::{Formatting, View};

/// Tags that may stand inside a word. CDA's is `content`.
const INLINE: &[&str] = &[
    "!--", "a", "abbr", "b", "big", "cite", "code", "content", "del", "em", "font", "i", "ins",
    "mark", "s", "small", "span", "strike", "strong", "sub", "sup", "tt", "u", "wbr",
];

/// The other tags that a narrative keeps.
const BLOCKS: &[&str] = &[
    "blockquote",
    "br",
    "caption",
    "dd",
    "div",
    "dl",
    "dt",
    "h1",
    "h2",
    "h3",
    "h4",
    "h5",
    "h6",
    "hr",
    "img",
    "li",
    "ol",
    "p",
    "pre",
    "q",
    "table",
    "tbody",
    "td",
    "tfoot",
    "th",
    "thead",
    "tr",
    "ul",
];

const LONGEST_ENTITY: usize = 34;

pub(super) fn view(document: &str, formatting: Formatting) -> View {
    let mut view = View::default();
    for (at, token) in tokens(document) {
        match (token, formatting) {
            (Token::Text(text), _) => add_text(&mut view, text, at),
            (Token::Tag(tag), Formatting::Joins) if tag.is_one_of(INLINE) => {}
            (Token::Tag(_), Formatting::Joins) => view.space(),
            // Attributes and comments may hold a name too.
            (Token::Tag(tag), Formatting::Separates) => {
                view.space();
                add_text(&mut view, tag.rest, at + tag.opening.len());
            }
        }
    }
    view
}

/// What a narrative says, on one line.
pub(super) fn plain(div: &str) -> String {
    view(div, Formatting::Joins).text.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// A narrative without links, anchors, comments and scripts, which may hold ids of the source.
pub(super) fn narrative(div: &str) -> String {
    let (mut kept, mut hidden) = (String::new(), false);
    for (_, token) in tokens(div) {
        match token {
            Token::Tag(tag) if tag.is_one_of(&["script", "style"]) => {
                hidden = !tag.closes() && !tag.rest.ends_with("/>");
            }
            _ if hidden => {}
            Token::Text(text) => kept.push_str(&text.replace('<', "&lt;")),
            Token::Tag(tag) if tag.opening == "<![CDATA[" => {
                kept.push_str(&html_escape::encode_text(tag.rest.trim_end_matches("]]>")));
            }
            Token::Tag(tag) if tag.is_one_of(&["!--", "a", "content", "font"]) => {}
            Token::Tag(tag) if tag.is_one_of(INLINE) || tag.is_one_of(BLOCKS) => {
                tag.write_plain(&mut kept);
            }
            Token::Tag(_) => kept.push(' '),
        }
    }
    let inner = kept.trim().strip_prefix("<div>").and_then(|it| it.strip_suffix("</div>"));
    format!(r#"<div xmlns="http://www.w3.org/1999/xhtml">{}</div>"#, inner.unwrap_or(&kept))
}

fn add_text(view: &mut View, text: &str, mut at: usize) {
    for (index, piece) in text.split('&').enumerate() {
        let end = piece.bytes().take(LONGEST_ENTITY).position(|byte| byte == b';');
        match end.filter(|_| index > 0).and_then(|end| piece.split_at_checked(end + 1)) {
            Some((name, rest)) if !name.contains(char::is_whitespace) => {
                let entity = format!("&{name}");
                match html_escape::decode_html_entities(&entity) {
                    shown if shown == entity => view.literal(&entity, at - 1),
                    shown => view.escaped(&shown, at - 1..at + name.len()),
                }
                view.literal(rest, at + name.len());
            }
            _ => {
                if index > 0 {
                    view.literal("&", at - 1);
                }
                view.literal(piece, at);
            }
        }
        at += piece.len() + 1;
    }
}

enum Token<'a> {
    Text(&'a str),
    Tag(Tag<'a>),
}

struct Tag<'a> {
    /// Such as `<p`, `</p` or `<!--`.
    opening: &'a str,
    /// Up to and including the `>`.
    rest: &'a str,
}

fn tokens(document: &str) -> impl Iterator<Item = (usize, Token<'_>)> {
    let mut at = 0;
    std::iter::from_fn(move || {
        let (start, rest) = (at, document.get(at..).filter(|rest| !rest.is_empty())?);
        if let Some(tag) = Tag::at_start(rest) {
            at += tag.opening.len() + tag.rest.len();
            return Some((start, Token::Tag(tag)));
        }
        let next = rest.bytes().skip(1).position(|byte| byte == b'<');
        at += next.map_or(rest.len(), |next| next + 1);
        Some((start, Token::Text(document.get(start..at)?)))
    })
}

impl<'a> Tag<'a> {
    fn at_start(text: &'a str) -> Option<Self> {
        for (opening, closing) in [("<!--", "-->"), ("<![CDATA[", "]]>")] {
            if let Some(rest) = text.strip_prefix(opening) {
                let end = rest.find(closing).map_or(rest.len(), |end| end + closing.len());
                return Some(Self { opening, rest: rest.get(..end)? });
            }
        }
        let inner = text.strip_prefix('<')?;
        let name = inner.strip_prefix(['/', '?', '!']).unwrap_or(inner);
        let rest =
            name.trim_start_matches(|c: char| c.is_ascii_alphanumeric() || ":-_".contains(c));
        let is_tag = name.starts_with(|c: char| c.is_ascii_alphabetic())
            && rest.starts_with(|c: char| c.is_whitespace() || c == '>' || c == '/');
        if !is_tag {
            return None;
        }
        let mut quote = None;
        let end = rest.bytes().position(|byte| {
            match byte {
                _ if quote == Some(byte) => quote = None,
                b'"' | b'\'' if quote.is_none() => quote = Some(byte),
                _ => {}
            }
            byte == b'<' || byte == b'>' && quote.is_none()
        })?;
        let opening = text.get(..text.len() - rest.len())?;
        Some(Self { opening, rest: rest.get(..=end).filter(|rest| rest.ends_with('>'))? })
    }

    fn closes(&self) -> bool {
        self.opening.starts_with("</")
    }

    fn is_one_of(&self, names: &[&str]) -> bool {
        let name = self.opening.trim_start_matches(['<', '/']);
        names.iter().any(|known| known.eq_ignore_ascii_case(name))
    }

    /// Keeps the attributes that change what the text means, and an image that is written in.
    fn write_plain(&self, out: &mut String) {
        out.push_str(self.opening);
        let mut rest = self.rest;
        while let Some((name, after)) = rest.split_once('=')
            && let Some(quote @ ('"' | '\'')) = after.trim_start().chars().next()
            && let Some((value, after)) =
                after.trim_start().get(1..).and_then(|it| it.split_once(quote))
        {
            let stays = match name.trim() {
                "colspan" | "rowspan" | "alt" => true,
                "style" => !value.contains('('),
                "src" => value.starts_with("data:image/"),
                _ => false,
            };
            if stays {
                out.push_str(&format!(" {}={quote}{value}{quote}", name.trim()));
            }
            rest = after;
        }
        out.push_str(if self.rest.ends_with("/>") { "/>" } else { ">" });
    }
}
