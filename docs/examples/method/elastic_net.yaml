elastic_net:
  _target_: sklearn.linear_model.ElasticNet
  label: Elastic net
  alpha: 0.1
