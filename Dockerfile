# Any Debian image with Python 3.11 or later, its headers and venv.
ARG BASE=python:3.13-slim

FROM ${BASE} AS build
RUN apt-get update && apt-get install -y --no-install-recommends gcc libc6-dev
WORKDIR /source
COPY pyproject.toml setup.py MANIFEST.in README.md LICENSE NOTICE ./
COPY core core
COPY app app
# "all" adds Ray.
ARG EXTRAS=arrow,hdf5,s3
RUN python -m venv /opt/nearenough && /opt/nearenough/bin/pip install --no-cache-dir ".[${EXTRAS}]"

FROM ${BASE}
COPY --from=build /opt/nearenough /opt/nearenough
COPY docker/healthcheck.py /opt/nearenough/
ENV PATH=/opt/nearenough/bin:${PATH} \
    PYTHONUNBUFFERED=1 \
    NEARENOUGH_DATA=/data \
    NEARENOUGH_CACHE=/data/cache \
    NEARENOUGH_HOST=0.0.0.0 \
    NEARENOUGH_PORT=8000 \
    NEARENOUGH_URL_FILE=/tmp/nearenough.url
# An optional C extension fails to compile silently, so look for it. Group 0 is for platforms that pick their own uid.
RUN python -c "from nearenough import kernels; assert kernels.level() != 'numpy', 'the C kernels were not built'" \
    && useradd --uid 10001 --gid 0 --no-create-home nearenough \
    && install -d -o 10001 -g 0 -m 0770 /data
USER 10001:0
VOLUME /data
# 6333 is for NEARENOUGH_QDRANT_PORT, which is off unless it is set.
EXPOSE 8000 6333
HEALTHCHECK --interval=15s --timeout=5s --start-period=30s CMD ["python", "/opt/nearenough/healthcheck.py"]
ENTRYPOINT ["nearenough"]
CMD ["serve"]
