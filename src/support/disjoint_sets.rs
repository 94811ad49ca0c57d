//! Union-find, in which a set is named by its smallest member.

pub struct DisjointSets {
    parents: Vec<usize>,
}

impl DisjointSets {
    pub fn new(members: usize) -> Self {
        Self { parents: (0..members).collect() }
    }

    pub fn find(&mut self, mut member: usize) -> usize {
        while self.parents[member] != member {
            self.parents[member] = self.parents[self.parents[member]];
            member = self.parents[member];
        }
        member
    }

    /// Joins the sets of `a` and `b`, and says whether they were apart.
    pub fn join(&mut self, a: usize, b: usize) -> bool {
        let (a, b) = (self.find(a), self.find(b));
        self.parents[a.max(b)] = a.min(b);
        a != b
    }

    /// Each member's set, numbered from 0 in order of first appearance.
    pub fn into_labels(mut self) -> Vec<usize> {
        let mut labels = Vec::with_capacity(self.parents.len());
        let mut sets = 0;
        for member in 0..self.parents.len() {
            let root = self.find(member);
            labels.push(if root == member { sets } else { labels[root] });
            sets += usize::from(root == member);
        }
        labels
    }
}
