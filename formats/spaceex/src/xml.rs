//! Reads the components of a SpaceEx model. Notes and layout are passed over.

use super::source::Text;
use epicycle_kernel::{Error, Place, SourceFile};
use indexmap::IndexMap;
use roxmltree::{Document, Node};
use std::sync::Arc;

/// A base component, which has locations, or a network, which has binds.
pub(super) struct Component {
    pub id: Text,
    pub params: IndexMap<String, Param>,
    pub locations: IndexMap<String, Location>,
    pub transitions: Vec<Transition>,
    pub binds: IndexMap<String, Bind>,
    /// The length of its element in bytes, as a measure of the work that an instance takes.
    pub size: usize,
}

pub(super) struct Param {
    pub is_label: bool,
    pub local: bool,
    pub constant: bool,
    pub place: Place,
}

pub(super) struct Location {
    pub name: Text,
    pub invariant: Vec<Text>,
    pub flow: Vec<Text>,
}

pub(super) struct Transition {
    pub source: Text,
    pub target: Text,
    pub label: Option<Text>,
    pub guard: Vec<Text>,
    pub assignment: Vec<Text>,
    pub asap: bool,
}

pub(super) struct Bind {
    pub component: Text,
    pub maps: IndexMap<String, Text>,
}

pub(super) fn read(file: &Arc<SourceFile>) -> Result<IndexMap<String, Component>, Error> {
    // People put blank lines before the declaration, which XML does not allow.
    let skipped = file.text().len() - file.text().trim_start().len();
    let reader = Reader { file, skipped };
    let document = Document::parse(&file.text()[skipped..]).map_err(|error| reader.invalid(&error))?;
    let root = document.root_element();
    if root.tag_name().name() != "sspaceex" {
        let message = format!("this is not a SpaceEx model: its root is `<{}>`", root.tag_name().name());
        return Err(Error::new(message).at(&reader.place_of(root)).with_help("the root must be `<sspaceex>`"));
    }
    reader.by_key(root, "component", "id", |node| reader.component(node))
}

struct Reader<'a> {
    file: &'a Arc<SourceFile>,
    skipped: usize,
}

fn children<'a, 'i>(parent: Node<'a, 'i>, tag: &'static str) -> impl Iterator<Item = Node<'a, 'i>> {
    parent.children().filter(move |child| child.tag_name().name() == tag)
}

fn is(node: Node<'_, '_>, attribute: &str, value: &str) -> bool {
    node.attribute(attribute).is_some_and(|given| given.trim().eq_ignore_ascii_case(value))
}

impl Reader<'_> {
    fn place(&self, range: std::ops::Range<usize>) -> Place {
        Place::in_file(self.file, range.start + self.skipped..range.end + self.skipped)
    }

    fn place_of(&self, element: Node<'_, '_>) -> Place {
        let start = element.range().start + 1;
        self.place(start..start + element.tag_name().name().len())
    }

    fn invalid(&self, error: &roxmltree::Error) -> Error {
        let position = error.pos();
        let text = &self.file.text()[self.skipped..];
        let line: usize = text.split_inclusive('\n').take(position.row as usize - 1).map(str::len).sum();
        let at = line + text[line..].chars().take(position.col as usize - 1).map(char::len_utf8).sum::<usize>();
        let cause = error.to_string().replace(&format!(" at {position}"), "");
        let error = Error::new(format!("invalid XML: {cause}")).at(&self.place(at..at + 1));
        if text[at..].starts_with('&') || text[..at].ends_with('<') {
            return error.with_help("in formulas, write `&amp;` for `&` and `&lt;` for `<`");
        }
        error
    }

    fn attribute(&self, element: Node<'_, '_>, name: &str) -> Result<Text, Error> {
        let missing = || Error::new(format!("this `<{}>` has no `{name}`", element.tag_name().name()));
        let attribute = element.attribute_node(name).ok_or_else(|| missing().at(&self.place_of(element)))?;
        Ok(Text { value: attribute.value().trim().to_owned(), place: self.place(attribute.range_value()) })
    }

    fn content(&self, element: Node<'_, '_>) -> Text {
        let pieces = || element.children().filter(Node::is_text);
        let range = pieces().map(|piece| piece.range()).reduce(|first, last| first.start..last.end);
        let place = range.map_or_else(|| self.place_of(element), |range| self.place(range));
        Text { value: pieces().filter_map(|piece| piece.text()).collect(), place }
    }

    fn contents(&self, parent: Node<'_, '_>, tag: &'static str) -> Vec<Text> {
        children(parent, tag).map(|child| self.content(child)).filter(|text| !text.value.trim().is_empty()).collect()
    }

    /// A misspelt `<guard>` that was passed over would change the model without a word.
    fn allow_only(&self, parent: Node<'_, '_>, known: &[&str]) -> Result<(), Error> {
        for child in parent.children().filter(Node::is_element) {
            let tag = child.tag_name().name();
            let is_near = |name: &&str| strsim::osa_distance(&tag.to_lowercase(), name) <= 2;
            let has_meaning =
                child.text().is_some_and(|text| text.contains(['=', '<', '>'])) || known.iter().any(is_near);
            if has_meaning && tag != "note" && !known.contains(&tag) {
                let error = Error::new(format!("unknown element `<{tag}>` in a `<{}>`", parent.tag_name().name()));
                return Err(error.at(&self.place_of(child)).suggesting(tag, known));
            }
        }
        Ok(())
    }

    fn by_key<T>(
        &self,
        parent: Node<'_, '_>,
        tag: &'static str,
        key: &str,
        read: impl Fn(Node<'_, '_>) -> Result<T, Error>,
    ) -> Result<IndexMap<String, T>, Error> {
        let mut all = IndexMap::new();
        for child in children(parent, tag) {
            let name = self.attribute(child, key)?;
            if all.insert(name.value.clone(), read(child)?).is_some() {
                let message = format!("another `<{tag}>` has the {key} `{}`", name.value);
                return Err(name.error(message).with_help("remove or rename one of the two"));
            }
        }
        Ok(all)
    }

    fn component(&self, node: Node<'_, '_>) -> Result<Component, Error> {
        self.allow_only(node, &["param", "location", "transition", "bind"])?;
        Ok(Component {
            id: self.attribute(node, "id")?,
            params: self.by_key(node, "param", "name", |node| self.param(node))?,
            locations: self.by_key(node, "location", "id", |node| self.location(node))?,
            transitions: children(node, "transition").map(|node| self.transition(node)).collect::<Result<_, _>>()?,
            binds: self.by_key(node, "bind", "as", |node| self.bind(node))?,
            size: node.range().len(),
        })
    }

    fn param(&self, node: Node<'_, '_>) -> Result<Param, Error> {
        let name = self.attribute(node, "name")?;
        let is_array = |size| node.attribute(size).is_some_and(|size| size.trim().parse().is_ok_and(|n: u64| n > 1));
        if is_array("d1") || is_array("d2") {
            let error = name.error(format!("the parameter `{}` is a vector or a matrix", name.value));
            return Err(error.with_help("only scalars can be imported: declare one for each element"));
        }
        let is_label = is(node, "type", "label");
        let local = is(node, "local", "true");
        let constant = is(node, "dynamics", "const");
        Ok(Param { is_label, local, constant, place: name.place })
    }

    fn location(&self, node: Node<'_, '_>) -> Result<Location, Error> {
        self.allow_only(node, &["invariant", "flow"])?;
        let name = self.attribute(node, "name").or_else(|_| self.attribute(node, "id"))?;
        Ok(Location { name, invariant: self.contents(node, "invariant"), flow: self.contents(node, "flow") })
    }

    fn transition(&self, node: Node<'_, '_>) -> Result<Transition, Error> {
        self.allow_only(node, &["label", "guard", "assignment"])?;
        Ok(Transition {
            source: self.attribute(node, "source")?,
            target: self.attribute(node, "target")?,
            label: self.contents(node, "label").pop(),
            guard: self.contents(node, "guard"),
            assignment: self.contents(node, "assignment"),
            asap: is(node, "asap", "true"),
        })
    }

    fn bind(&self, node: Node<'_, '_>) -> Result<Bind, Error> {
        self.allow_only(node, &["map"])?;
        let mut maps = self.by_key(node, "map", "key", |node| Ok(self.content(node)))?;
        maps.retain(|_, text| !text.value.trim().is_empty());
        Ok(Bind { component: self.attribute(node, "component")?, maps })
    }
}
