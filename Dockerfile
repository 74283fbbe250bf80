FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY service service
RUN python -m venv /opt/marginstream
RUN /opt/marginstream/bin/pip wheel --quiet --no-deps --wheel-dir dist .
RUN /opt/marginstream/bin/pip install --quiet --constraint constraints.txt "$(echo dist/*.whl)[archive,notify,oidc,s3]"
# numba files a kernel under its source's path, so the install must keep this path in the next stage.
RUN /opt/marginstream/bin/python -m marginstream.image.build

FROM python:3.11-slim
# A new Docker volume takes the owner of the folder that it is mounted on.
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /tmp marginstream \
    && install --directory --owner 10001 --group 10001 /var/cache/marginstream /parameters /archive
COPY --from=build /opt/marginstream /opt/marginstream
# Only /tmp, /var/cache/marginstream and an archive are written, so the root file system may be read-only.
ENV PATH=/opt/marginstream/bin:$PATH \
    HOME=/tmp \
    NUMBA_CACHE_DIR=/tmp/kernels \
    MARGINSTREAM_CACHE_DIR=/var/cache/marginstream/parameters \
    OPENBLAS_NUM_THREADS=1 \
    PYTHONUNBUFFERED=1
USER 10001:10001
EXPOSE 9464 9465 9466 8080
ENTRYPOINT ["python", "-P", "-m", "marginstream.image"]
CMD ["worker"]
