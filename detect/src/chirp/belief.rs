//! Whether a packet is on the air, by the scores of one block after another.
//!
//! A high score has an exponential tail: of mean one in noise, and of a greater mean in a packet.
//! That gives each block a log-likelihood ratio, in nats. Page's test (CUSUM) adds them up until
//! they show a packet, and then adds up their opposites until they show that it has gone.

/// The mean score of a whole block at a gateway's limit, which is much the same for every spreading
/// factor.
pub(super) const FAINT_SCORE: f32 = 8.0;
/// A score that is far too high for a faint packet counts in full, less this many nats. So a strong
/// packet shows in one short block, and false alarms rise by a twentieth.
const STRONG_HANDICAP: f32 = 5.0;

/// What one block showed.
#[derive(Clone, Copy)]
pub(super) struct Block {
    pub score: f32,
    /// Its length, as a share of a symbol.
    pub symbols: f32,
}

/// The evidence, in nats, that changes a belief.
#[derive(Clone, Copy)]
pub(super) struct Thresholds {
    pub found: f32,
    pub gone: f32,
}

/// The state of the test.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) enum Belief {
    /// Nothing speaks for a packet.
    #[default]
    Noise,
    /// Something does, but not enough.
    Suspected { evidence: f32 },
    /// There is a packet.
    Packet {
        /// The evidence that it has gone.
        doubt: f32,
        /// The sums over its blocks, which tell its strength.
        score: f32,
        symbols: f32,
    },
}

impl Belief {
    #[must_use]
    pub(super) fn after(self, block: Block, thresholds: Thresholds) -> Self {
        let evidence = match self {
            Self::Noise => block.evidence_of_any(),
            Self::Suspected { evidence } => evidence + block.evidence_of_any(),
            Self::Packet {
                doubt,
                score,
                symbols,
            } => {
                // The stronger the packet, the more a quiet block says against it.
                let doubt = (doubt - block.evidence(score / symbols)).max(0.0);
                if doubt >= thresholds.gone {
                    return Self::Noise;
                }
                return Self::Packet {
                    doubt,
                    score: score + block.score,
                    symbols: symbols + block.symbols,
                };
            }
        };
        if evidence >= thresholds.found {
            Self::Packet {
                doubt: 0.0,
                score: block.score,
                symbols: block.symbols,
            }
        } else if evidence > 0.0 {
            Self::Suspected { evidence }
        } else {
            Self::Noise
        }
    }
}

impl Block {
    /// The log-likelihood ratio for a packet of unknown strength.
    fn evidence_of_any(self) -> f32 {
        self.evidence(0.0).max(self.score - STRONG_HANDICAP)
    }

    /// The log-likelihood ratio for a packet that scores `strength` in a whole block, or for a faint
    /// one if that is more.
    fn evidence(self, strength: f32) -> f32 {
        // A faint tone sinks among the noise's peaks faster than its block shortens.
        let faint = 1.0 + (FAINT_SCORE - 1.0) * self.symbols * self.symbols.sqrt();
        let mean = faint.max(strength * self.symbols);
        self.score * (1.0 - mean.recip()) - mean.ln()
    }
}
