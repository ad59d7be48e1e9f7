//! The ties between entries, read only for those that are about to go.

use foldhash::{HashMap, HashSet};
use rayon::prelude::*;

use crate::catalog::{Catalog, Slot};
use crate::format::shelf::Item;
use crate::format::ties::{Tie, Ties};
use crate::format::{self, Shape};
use crate::text;

/// A position in the catalog's slots, or past their end for an entry that was not selected.
pub(super) type Node = usize;

/// Entries that one job reads.
const JOB_ENTRIES: usize = 256;

pub(super) struct Graph<'a> {
    catalog: &'a Catalog,
    /// By format, once one of its entries is to go.
    finders: HashMap<&'static str, Option<Box<dyn Ties + 'a>>>,
    /// Listed entries that a tie leads to, though the selection left them out.
    unselected: Vec<Slot>,
    unselected_nodes: HashMap<(u32, u32), Node>,
    was_read: Vec<bool>,
    /// Only for the few entries that have any.
    edges: HashMap<Node, Vec<Edge>>,
}

pub(super) struct Edge {
    /// The entry, or the name of one that was not listed.
    pub to: Result<Node, String>,
    pub goes_first: bool,
}

impl<'a> Graph<'a> {
    pub fn new(catalog: &'a Catalog) -> Self {
        Self {
            catalog,
            finders: HashMap::default(),
            unselected: Vec::new(),
            unselected_nodes: HashMap::default(),
            was_read: vec![false; catalog.slots.len()],
            edges: HashMap::default(),
        }
    }

    pub fn len(&self) -> usize {
        self.was_read.len()
    }

    pub fn is_selected(&self, node: Node) -> bool {
        node < self.catalog.slots.len()
    }

    pub fn slot(&self, node: Node) -> &Slot {
        let selected = &self.catalog.slots;
        selected.get(node).unwrap_or_else(|| &self.unselected[node - selected.len()])
    }

    pub fn item(&self, node: Node) -> Item<'a> {
        self.catalog.item(self.slot(node))
    }

    pub fn was_read(&self, node: Node) -> bool {
        self.was_read[node]
    }

    /// Empty until the node was read.
    pub fn edges(&self, node: Node) -> &[Edge] {
        if self.edges.is_empty() { &[] } else { self.edges.get(&node).map_or(&[], Vec::as_slice) }
    }

    pub fn neighbours(&self, node: Node) -> impl Iterator<Item = Node> {
        self.edges(node).iter().filter_map(|edge| edge.to.as_ref().ok().copied())
    }

    pub fn read(&mut self, nodes: impl IntoIterator<Item = Node>) {
        let is_new = |&node: &Node| !std::mem::replace(&mut self.was_read[node], true);
        let mut nodes: Vec<_> = nodes.into_iter().filter(is_new).collect();
        nodes.par_sort_unstable();
        for &node in &nodes {
            let (catalog, name) = (self.catalog, self.catalog.shelf(self.slot(node)).about().name);
            self.finders.entry(name).or_insert_with(|| {
                let shelves = catalog.shelves.iter().filter(|shelf| shelf.about().name == name);
                let listed = shelves.filter_map(|shelf| shelf.listing()).collect();
                format::FORMATS
                    .iter()
                    .find(|it| it.about().name == name)?
                    .ties(listed, &catalog.context)
            });
        }
        let of_shelf = |nodes: &[Node]| -> Vec<(Node, Vec<Tie>)> {
            let shelf = self.catalog.shelf(self.slot(nodes[0]));
            let Some(finder) = &self.finders[shelf.about().name] else { return Vec::new() };
            let job = |nodes: &[Node]| {
                let items = nodes.iter().map(|&node| (node, self.item(node)));
                let whole = items.filter(|(_, item)| item.shape == Shape::Whole);
                let (nodes, names): (Vec<_>, Vec<_>) =
                    whole.map(|(node, item)| (node, item.name)).unzip();
                let found = nodes.into_iter().zip(finder.of(shelf.path(), &names));
                found.filter(|(_, ties)| !ties.is_empty())
            };
            nodes.par_chunks(JOB_ENTRIES).flat_map_iter(job).collect()
        };
        let same_shelf = |&a: &Node, &b: &Node| self.slot(a).shelf == self.slot(b).shelf;
        let found: Vec<_> = nodes.par_chunk_by(same_shelf).flat_map_iter(of_shelf).collect();
        for (node, ties) in found {
            let format = self.catalog.shelf(self.slot(node)).about().name;
            let edge = |tie: Tie| {
                let unlisted = || text::path(&tie.dir.join(&*text::bytes(&tie.name))).into_owned();
                Edge {
                    to: self.node_of(format, &tie).ok_or_else(unlisted),
                    goes_first: tie.goes_first,
                }
            };
            let edges = ties.into_iter().map(edge).collect();
            self.edges.insert(node, edges);
        }
    }

    fn node_of(&mut self, format: &str, tie: &Tie) -> Option<Node> {
        let Catalog { shelves, slots, .. } = self.catalog;
        let wanted = (&*tie.dir, format);
        let shelf =
            shelves.binary_search_by(|it| (it.path(), it.about().name).cmp(&wanted)).ok()?;
        let spot @ (shelf, position) = (shelf as u32, shelves[shelf].position(&tie.name)? as u32);
        let selected = slots.binary_search_by_key(&spot, |slot| (slot.shelf, slot.position));
        Some(selected.unwrap_or_else(|_| {
            *self.unselected_nodes.entry(spot).or_insert_with(|| {
                self.unselected.push(Slot { shelf, position, examined: None });
                self.was_read.push(false);
                self.was_read.len() - 1
            })
        }))
    }

    /// `start` and all that its ties lead to through nodes that `enters` accepts, each after what
    /// it is tied to. Stops at the first error of `enters`.
    pub fn closure<E>(
        &self,
        start: Node,
        follows: impl Fn(&Edge) -> bool,
        mut enters: impl FnMut(Node) -> Result<bool, E>,
    ) -> Result<Vec<Node>, E> {
        let (mut done, mut seen) = (Vec::new(), HashSet::from_iter([start]));
        let mut path = vec![(start, self.edges(start).iter())];
        while let Some((node, edges)) = path.last_mut() {
            match edges.find(|edge| follows(edge)).map(|edge| &edge.to) {
                Some(&Ok(next)) if seen.insert(next) && enters(next)? => {
                    path.push((next, self.edges(next).iter()));
                }
                Some(_) => {}
                None => {
                    done.push(*node);
                    path.pop();
                }
            }
        }
        Ok(done)
    }

    /// For those of `nodes` that must wait for others among them, how many rounds that takes.
    pub fn rounds(&self, nodes: impl Iterator<Item = Node> + Clone) -> HashMap<Node, u32> {
        let mut rounds = HashMap::<Node, u32>::default();
        let waiting: HashSet<_> =
            nodes.clone().filter(|&node| !self.edges(node).is_empty()).collect();
        for node in nodes.filter(|node| waiting.contains(node)) {
            let is_open =
                |next| Ok::<_, ()>(waiting.contains(&next) && !rounds.contains_key(&next));
            for node in self.closure(node, |edge| edge.goes_first, is_open).unwrap_or_default() {
                let earlier = self.edges(node).iter().filter(|edge| edge.goes_first);
                let after =
                    |edge: &Edge| Some(rounds.get(edge.to.as_ref().ok()?).unwrap_or(&0) + 1);
                rounds.insert(node, earlier.filter_map(after).max().unwrap_or(0));
            }
        }
        rounds
    }
}
