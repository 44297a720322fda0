"""What the analysis and the trigger side each do first to raw samples: `decimation`, then `blanking`."""
