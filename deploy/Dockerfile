# Build from the repository's root: docker build -f deploy/Dockerfile .
FROM python:3.11-slim AS build
WORKDIR /src
COPY deploy/requirements.txt ./
RUN python -m venv /opt/aftershock
RUN /opt/aftershock/bin/pip install --no-cache-dir --requirement requirements.txt
COPY pyproject.toml README.md ./
COPY models models
COPY state state
COPY service service
RUN /opt/aftershock/bin/pip install --no-cache-dir --no-deps . && /opt/aftershock/bin/pip check

FROM python:3.11-slim
COPY --from=build /opt/aftershock /opt/aftershock
RUN useradd --uid 10001 --create-home aftershock
USER 10001
WORKDIR /home/aftershock
ENV PATH=/opt/aftershock/bin:$PATH NUMBA_CACHE_DIR=/tmp/numba PYTHONUNBUFFERED=1
EXPOSE 6066
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
  CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:6066/readyz', timeout=4)"]
ENTRYPOINT ["aftershock"]
CMD ["serve"]
