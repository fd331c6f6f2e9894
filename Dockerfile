FROM python:3.11-slim AS build
COPY . /source
RUN python -m venv /opt/latido \
    && /opt/latido/bin/pip install --no-cache-dir --constraint /source/constraints.txt /source

FROM python:3.11-slim
COPY --from=build /opt/latido /opt/latido
RUN useradd --create-home --uid 10001 latido && install -d -o latido -g latido -m 700 /data
ENV PATH=/opt/latido/bin:$PATH LATIDO_DATA_DIR=/data
USER latido
VOLUME /data
EXPOSE 8050
HEALTHCHECK --start-period=30s CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8050/healthz', timeout=5)"]
CMD ["latido", "serve", "--host", "0.0.0.0"]
