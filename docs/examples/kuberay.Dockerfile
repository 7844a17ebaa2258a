FROM rayproject/ray:2.61.0-py311
COPY --chown=ray pyproject.toml README.md /tmp/source/
COPY --chown=ray cstl /tmp/source/cstl
COPY --chown=ray sims /tmp/source/sims
COPY --chown=ray conf /tmp/source/conf
RUN pip install --no-cache-dir /tmp/source
