//! Ties as a graph without cycles.
//!
//! An entry *needs* the entries that must go whenever it goes. Entries that need each other, directly
//! or not, form a *component*, which goes whole or not at all. For example, if `main` calls two
//! lambdas that share a symbol, the lambdas are one component, and `main` is another that needs it.
//!
//! Each of a format's groups is a vertex too, between its dependents and its members. That keeps the
//! graph as small as the groups, and means that some components hold no entry.

use std::collections::VecDeque;

use foldhash::{HashMap, HashSet};
use petgraph::graph::{DiGraph, EdgeReference, NodeIndex};
use petgraph::visit::{DfsPostOrder, EdgeFiltered, EdgeRef};

use crate::catalog::EntryIndex;
use crate::format::ties::{Group, Outside, Ties};

#[derive(Default)]
pub(crate) struct TieGraph {
    /// Each comes after all that it needs.
    pub components: Vec<Component>,
    /// Only tied entries have one.
    component_of: HashMap<EntryIndex, usize>,
    groups: Vec<Group<EntryIndex>>,
}

#[derive(Default)]
pub(crate) struct Component {
    /// In the order of removal.
    pub entries: Vec<EntryIndex>,
    pub needs: Vec<usize>,
    pub needed_by: Vec<usize>,
    /// A group with a member outside the given paths, which this component needs, directly or not.
    outside_group: Option<usize>,
    /// The group of the program that it is.
    program_group: Option<usize>,
}

impl Component {
    pub fn is_program(&self) -> bool {
        self.program_group.is_some()
    }
}

#[derive(Clone, Copy)]
enum Vertex {
    Entry(EntryIndex),
    Group(usize),
}

/// An edge says whether its target must be gone before its source is touched.
type Graph = DiGraph<Vertex, bool>;

impl TieGraph {
    pub fn new(Ties { mut groups, ranks }: Ties<EntryIndex>) -> Self {
        let ranks: HashMap<_, _> = ranks.into_iter().collect();
        let rank = |entry: &EntryIndex| (ranks.get(entry).copied().unwrap_or(0), *entry);
        for Group { dependents, members, .. } in &mut groups {
            // A member that is a dependent too must wait for the other members.
            let dependents: HashSet<_> = dependents.iter().collect();
            members.sort_by_cached_key(|member| (dependents.contains(member), rank(member)));
        }
        let graph = graph_of(&groups);
        let sets = petgraph::algo::kosaraju_scc(&graph);
        let mut set_of = vec![0; graph.node_count()];
        for (at, set) in sets.iter().enumerate() {
            set.iter().for_each(|vertex| set_of[vertex.index()] = at);
        }

        let ordered = EdgeFiltered::from_fn(&graph, |edge: EdgeReference<bool>| *edge.weight());
        let (mut search, mut ties) = (DfsPostOrder::empty(&ordered), Self::default());
        for (at, set) in sets.into_iter().enumerate() {
            let (mut component, mut by_rank) = (Component::default(), Vec::new());
            for vertex in set {
                component.needs.extend(graph.edges(vertex).map(|it| set_of[it.target().index()]));
                match graph[vertex] {
                    Vertex::Entry(entry) => by_rank.push((rank(&entry), vertex)),
                    Vertex::Group(at) => {
                        let Group { outside, program, .. } = &groups[at];
                        component.outside_group =
                            outside.as_ref().map(|_| at).or(component.outside_group);
                        component.program_group =
                            program.as_ref().map(|_| at).or(component.program_group);
                    }
                }
            }
            // By rank, but each after what must go before it. Earlier components are done already.
            by_rank.sort_unstable();
            for (_, start) in by_rank {
                search.move_to(start);
                while let Some(vertex) = search.next(&ordered) {
                    if let Vertex::Entry(entry) = graph[vertex] {
                        component.entries.push(entry);
                    }
                }
            }
            component.needs.retain(|&needed| needed != at);
            ties.add(component);
        }
        Self { groups, ..ties }
    }

    fn add(&mut self, mut component: Component) {
        let at = self.components.len();
        component.needs.sort_unstable();
        component.needs.dedup();
        for &needed in &component.needs {
            let needed = &mut self.components[needed];
            needed.needed_by.push(at);
            component.outside_group = component.outside_group.or(needed.outside_group);
        }
        self.component_of.extend(component.entries.iter().map(|&entry| (entry, at)));
        self.components.push(component);
    }

    /// `None` for an entry that has no ties.
    pub fn component_of(&self, entry: EntryIndex) -> Option<usize> {
        self.component_of.get(&entry).copied()
    }

    /// Something outside the given paths that a component needs.
    pub fn outside(&self, component: usize) -> Option<&Outside> {
        self.groups[self.components[component].outside_group?].outside.as_ref()
    }

    /// The program that an entry is a live part of: a number that tells it from others, and its name.
    pub fn program_of(&self, entry: EntryIndex) -> Option<(usize, &str)> {
        let group = self.components[self.component_of(entry)?].program_group?;
        Some((group, self.groups[group].program.as_deref()?))
    }

    /// For each of `entries`, the groups that it needs, directly or not, nearest first. Each group
    /// comes with the dependent through which it was reached.
    pub fn needed_groups(
        &self,
        entries: &[EntryIndex],
    ) -> Vec<Vec<(EntryIndex, &Group<EntryIndex>)>> {
        let mut groups_of = HashMap::<EntryIndex, Vec<usize>>::default();
        for (at, group) in self.groups.iter().enumerate() {
            group.dependents.iter().for_each(|&entry| groups_of.entry(entry).or_default().push(at));
        }
        let needed_by = |&start: &EntryIndex| {
            let (mut found, mut seen) = (Vec::new(), HashSet::default());
            let mut queue = VecDeque::from([start]);
            while let Some(entry) = queue.pop_front() {
                for &group in groups_of.get(&entry).into_iter().flatten() {
                    if seen.insert(group) {
                        found.push((entry, &self.groups[group]));
                        queue.extend(&self.groups[group].members);
                    }
                }
            }
            found
        };
        entries.iter().map(needed_by).collect()
    }
}

fn graph_of(groups: &[Group<EntryIndex>]) -> Graph {
    let (mut graph, mut vertices) = (Graph::new(), HashMap::<EntryIndex, NodeIndex>::default());
    let mut vertex_of = |graph: &mut Graph, entry| {
        *vertices.entry(entry).or_insert_with(|| graph.add_node(Vertex::Entry(entry)))
    };
    for (at, group) in groups.iter().enumerate() {
        let hub = graph.add_node(Vertex::Group(at));
        for &entry in &group.dependents {
            let dependent = vertex_of(&mut graph, entry);
            graph.add_edge(dependent, hub, group.members_go_first);
        }
        for &entry in &group.members {
            let member = vertex_of(&mut graph, entry);
            graph.add_edge(hub, member, group.members_go_first);
        }
    }
    graph
}
