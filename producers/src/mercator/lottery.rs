//! Lottery scheduling (Waldspurger and Weihl, OSDI 1994) over a list that only grows.

/// A Fenwick tree of ticket counts, so that a draw and a change both take logarithmic time.
#[derive(Default)]
pub(super) struct Lottery {
    tickets: Vec<u64>,
    /// Entry `n - 1` sums the tickets of the `lowest_bit(n)` holders up to and including holder `n - 1`.
    sums: Vec<u64>,
}

fn lowest_bit(number: usize) -> usize {
    1 << number.trailing_zeros()
}

impl Lottery {
    pub fn push(&mut self, tickets: u64) {
        let end = self.tickets.len() + 1;
        self.sums.push(tickets + self.sum_before(end - 1) - self.sum_before(end - lowest_bit(end)));
        self.tickets.push(tickets);
    }

    pub fn set(&mut self, holder: usize, tickets: u64) {
        let old = std::mem::replace(&mut self.tickets[holder], tickets);
        let mut end = holder + 1;
        while let Some(sum) = self.sums.get_mut(end - 1) {
            *sum = *sum - old + tickets;
            end += lowest_bit(end);
        }
    }

    /// The holder of the ticket that a random number picks; none if there are no tickets.
    pub fn draw(&self, random: u64) -> Option<usize> {
        let mut ticket = random.checked_rem(self.sum_before(self.sums.len()))?;
        let mut passed = 0;
        for bit in (0..=self.sums.len().ilog2()).rev() {
            if let Some(&sum) = self.sums.get(passed + (1 << bit) - 1).filter(|&&sum| sum <= ticket) {
                ticket -= sum;
                passed += 1 << bit;
            }
        }
        Some(passed)
    }

    fn sum_before(&self, mut end: usize) -> u64 {
        let mut sum = 0;
        while end > 0 {
            sum += self.sums[end - 1];
            end -= lowest_bit(end);
        }
        sum
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_holder_wins_as_many_draws_as_it_has_tickets() {
        let mut lottery = Lottery::default();
        assert_eq!(lottery.draw(7), None);
        [3, 0, 9, 1, 4, 4, 2].into_iter().for_each(|tickets| lottery.push(tickets));
        lottery.set(2, 5);
        lottery.set(4, 0);
        lottery.push(6);
        let mut wins = [0; 8];
        (0..21).for_each(|random| wins[lottery.draw(random).unwrap()] += 1);
        assert_eq!(wins, [3, 0, 5, 1, 0, 4, 2, 6]);
    }
}
