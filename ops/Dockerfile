# Build from the repository's root: docker build -f ops/Dockerfile -t slotwise .
FROM python:3.11-slim-bookworm

ENV PATH=/opt/slotwise/venv/bin:$PATH
ENV SLOTWISE_CACHE_DIR=/opt/slotwise/cache

WORKDIR /opt/slotwise/source
COPY . .
RUN python -m venv /opt/slotwise/venv \
    && pip install --quiet --no-cache-dir --constraint constraints.txt ".[postgres]"

RUN useradd --uid 10001 --create-home slotwise
WORKDIR /home/slotwise
RUN install -d -o slotwise /opt/slotwise/cache
USER 10001

# Compile every kernel into the cache. The code suits the builder's processor; on another kind a
# worker compiles again as it starts.
RUN python -c "from slotwise.cli.terminal import compile_kernels; compile_kernels()"

EXPOSE 9464
ENTRYPOINT ["slotwise"]
CMD ["worker"]
