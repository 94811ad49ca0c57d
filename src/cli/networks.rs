//! The arguments that choose a radio and an operator.

use runtime::signal::NetworkChoice;

#[derive(clap::Args)]
pub struct NetworkArgs {
    /// Use only these radio types
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    radios: Vec<String>,
    /// Use only this operator's cells
    #[arg(long, value_name = "MCC-MNC")]
    operator: Option<String>,
}

impl From<NetworkArgs> for NetworkChoice {
    fn from(NetworkArgs { radios, operator }: NetworkArgs) -> Self {
        Self { radios, operator }
    }
}
