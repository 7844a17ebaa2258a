# A Ray cluster on machines that you can reach by ssh. docs/cluster.md has other providers.
# Fill in `provider` and `auth`, and run from this folder:
#
#   ray up cluster.yaml
#   ray submit cluster.yaml sims/submit.py -- experiment=paper
#   ray rsync-down cluster.yaml '~/outputs/' outputs/
cluster_name: cstl

provider:
  type: local
  head_ip: HEAD_ADDRESS
  worker_ips: []

auth:
  ssh_user: USER
  ssh_private_key: ~/.ssh/id_ed25519

# One by one, as `ray up` reads every file below a mount, even those that it does not copy.
file_mounts:
  ~/cstl-source/cstl: cstl
  ~/cstl-source/sims: sims
  ~/cstl-source/conf: conf
  ~/cstl-source/pyproject.toml: pyproject.toml
  ~/cstl-source/README.md: README.md
rsync_exclude: ["**/__pycache__"]

# Each node needs rsync, and the same minor version of Python (3.11 to 3.14) as python3. Ray is
# pinned, so that a node that joins later has the head's.
setup_commands:
  - test -x ~/cstl-venv/bin/pip || python3 -m venv ~/cstl-venv
  - grep -qs cstl-venv ~/.bashrc || echo 'export PATH=~/cstl-venv/bin:$PATH' >> ~/.bashrc
  - ~/cstl-venv/bin/pip install --quiet ~/cstl-source 'ray[default]==2.61.0'

# `ray stop` ends every Ray process of this user on the node. Ray's newer autoscaler counts the
# head among the workers, and would never start the last one. Ray opens a file for each connection,
# and by default refuses a node whose Python differs in its patch number.
head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536 || ulimit -n hard;
    RAY_AUTH_MODE=token RAY_DEFAULT_PYTHON_VERSION_MATCH_LEVEL=minor RAY_enable_autoscaler_v2=0
    ray start --head --port=6379 --dashboard-host=127.0.0.1 --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536 || ulimit -n hard;
    RAY_AUTH_MODE=token RAY_DEFAULT_PYTHON_VERSION_MATCH_LEVEL=minor
    ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
