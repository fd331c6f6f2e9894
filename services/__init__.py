"""Everything about ECGs. Nothing here imports Dash or Plotly."""
