defaults: [permuted_continuous, _self_]
title: "Noise from Student's t with 3 degrees of freedom"
noise_df: 3
