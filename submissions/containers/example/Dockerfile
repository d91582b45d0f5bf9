ARG BASE=docker.io/library/python:3.11-slim-bookworm
FROM ${BASE}
USER 0

# Debian's own Python has pip only in a virtual environment.
RUN python3 -m pip --version || python3 -m venv /opt/venv
ENV PATH=/opt/venv/bin:$PATH

# There is no network when the image runs: install libraries and copy weights here.
COPY requirements.txt /app/
RUN python3 -m pip install --no-cache-dir -r /app/requirements.txt
COPY algorithm.py /app/

# Asks for a train step on each fold. Remove it if the image arrives trained.
LABEL org.lesionbench.train=true

ENV PYTHONUNBUFFERED=1
USER 65534:65534
ENTRYPOINT ["python3", "/app/algorithm.py"]
