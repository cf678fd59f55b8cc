"""The embeddings that serve any learner, by name. Each is imported on first use."""

NAMES = {
    "br": "iwr_core.retrieval.embeddings.br:BehaviorRetrieval",
    "flow": "iwr_core.retrieval.embeddings.flow:FlowRetrieval",
    "sailor": "iwr_core.retrieval.embeddings.sailor:Sailor",
    "byol": "iwr_core.retrieval.embeddings.byol:Byol",
    "byol-features": "iwr_core.retrieval.embeddings.byol:Byol",
    "dino": "iwr_core.retrieval.embeddings.dino:Dino",
}
SHARES_ENCODER = {"byol-features": "byol"}
WITH_SPATIAL_SOFTMAX = "br", "flow", "sailor"
