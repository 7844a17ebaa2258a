provider: {type: aws, region: us-east-1}
auth: {ssh_user: ubuntu}
max_workers: 8
head_node_type: head
available_node_types:
  head:
    resources: {}
    node_config:
      InstanceType: c7a.xlarge
      ImageId: YOUR_IMAGE
      BlockDeviceMappings: [{DeviceName: /dev/sda1, Ebs: {VolumeSize: 256}}]  # in GB
  worker:
    max_workers: 8
    resources: {}
    node_config:
      InstanceType: c7a.4xlarge
      ImageId: YOUR_IMAGE
      InstanceMarketOptions: {MarketType: spot}
      BlockDeviceMappings: [{DeviceName: /dev/sda1, Ebs: {VolumeSize: 64}}]
head_setup_commands:  # the autoscaler starts the workers through boto3
  - ~/cstl-venv/bin/pip install --quiet "$HOME/cstl-source[aws]"
